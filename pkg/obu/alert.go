package obu

import (
	"encoding/json"
	"fmt"
	"math"
	"sync"

	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/obu/internal/alert"
)

// AlertState is how a hazard concerns the driver.
type AlertState string

// The states. Only an event zone or weather has a within.
const (
	AlertApproaching AlertState = "approaching"
	AlertWithin      AlertState = "within"
	AlertClear       AlertState = "clear"
)

// Alert says that a hazard lies on the vehicle's way, or no longer does. DENMs
// that are linked, such as the sections of long roadworks, make one alert.
type Alert struct {
	State AlertState
	// ActionID stays the same until the alert is clear. Of linked DENMs it is the lowest.
	ActionID ActionID
	Cause    its.CauseCodeType
	// Distance is the metres along the road to a hazard that is approached, and
	// otherwise 0. Where the DENM has no trace, it is the straight line.
	Distance float64
	// Warning is the one that the vehicle approaches or is in. Its DENM has the speed limit and the lanes.
	Warning Warning
}

// String returns a line such as "approaching 7/42 stationaryVehicle in 180 m".
func (a Alert) String() string {
	text := fmt.Sprintf("%s %v %s", a.State, a.ActionID, a.Cause.Name())
	if a.State == AlertApproaching {
		return fmt.Sprintf("%s in %.0f m", text, a.Distance)
	}
	return text
}

// MarshalJSON writes one object, without the warning.
func (a Alert) MarshalJSON() ([]byte, error) {
	return json.Marshal(struct {
		Alert    AlertState `json:"alert"`
		ActionID ActionID   `json:"actionId"`
		Cause    string     `json:"cause"`
		Distance float64    `json:"distance"`
	}{a.State, a.ActionID, a.Cause.Name(), math.Round(a.Distance*10) / 10})
}

// alerts is the rule's table, and the changes that wait for OnAlert. The vehicle's mu guards it.
type alerts struct {
	table   alert.Table
	untold  []Alert
	telling bool
	told    sync.WaitGroup
}

var alertStates = [...]AlertState{alert.Clear: AlertClear, alert.Approaching: AlertApproaching, alert.Within: AlertWithin}

// Alerts returns the alerts that are not clear, with their distances from the latest fix, the nearest first.
func (v *Vehicle) Alerts() (alerts []Alert) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, a := range v.alerts.table.Active() {
		alerts = append(alerts, v.alertOf(a))
	}
	return alerts
}

// alertOf, seen and queueAlerts are called with mu held.
func (v *Vehicle) alertOf(a alert.Alert) Alert {
	return Alert{alertStates[a.State], actionID(a.Event), a.Cause, a.Distance, v.seen(v.live[actionID(a.Part)])}
}

// seen returns a live warning as it is from the latest fix.
func (v *Vehicle) seen(w Warning) Warning {
	w.Relevant = v.alerts.table.Of(w.ActionID.action()).State != alert.Clear
	return w.seenFrom(v.fix)
}

func (v *Vehicle) queueAlerts(changes []alert.Alert) {
	if v.config.OnAlert == nil {
		return
	}
	for _, a := range changes {
		v.alerts.untold = append(v.alerts.untold, v.alertOf(a))
	}
}

// tellAlerts calls OnAlert with no lock held. A call that comes meanwhile, even
// from within OnAlert, leaves its alerts to this one.
func (v *Vehicle) tellAlerts() {
	v.mu.Lock()
	defer v.mu.Unlock()
	q := &v.alerts
	if isClosed(v.done) {
		q.untold = nil
	}
	if q.telling || len(q.untold) == 0 {
		return
	}
	q.telling = true
	q.told.Add(1)
	defer q.told.Done()
	for len(q.untold) > 0 && !isClosed(v.done) {
		next := q.untold[0]
		q.untold = q.untold[1:]
		v.mu.Unlock()
		v.config.OnAlert(next)
		v.mu.Lock()
	}
	q.telling = false
}
