package sim

import (
	"math"
	"sync"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/obu"
)

const (
	// noticeMetres is how far before a hazard its alert must begin. A vehicle
	// needs up to leadMetres more on the road to know that it is on it.
	noticeMetres, leadMetres = 50, 60
	// passMetres is how near a vehicle passes a hazard that is on its road.
	passMetres = 7
)

// alertJudge decides from positions alone which drivers a hazard concerns, and
// compares that with the vehicles' alerts. It is safe for concurrent use.
type alertJudge struct {
	mu      sync.Mutex
	hazards map[obu.ActionID]*roadHazard
	// alerts are those that are not clear, of any sensor's hazards.
	alerts map[alertKey]bool
	steps  int
	total  AlertScore
}

type alertKey struct {
	vehicle *vehicle
	hazard  obu.ActionID
}

// roadHazard is a hazard with the vehicles that are in its area.
type roadHazard struct {
	area    geo.Area
	heading float64
	// bothWays says that it concerns the oncoming lane too, as a person on the road does.
	bothWays  bool
	cancelled bool
	visits    map[*vehicle]*visit
}

// visit is one drive through a hazard's area.
type visit struct {
	at   geo.Position
	step int
	// metres are those driven in the area, and alertedMetres the last of them with the alert on.
	metres, alertedMetres float64
	alerted, passed       bool
}

func newAlertJudge() *alertJudge {
	return &alertJudge{hazards: map[obu.ActionID]*roadHazard{}, alerts: map[alertKey]bool{}}
}

// reported notes a report that the edge has accepted.
func (j *alertJudge) reported(id obu.ActionID, r revision, heading float64, bothWays bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.hazards[id] == nil {
		j.hazards[id] = &roadHazard{visits: map[*vehicle]*visit{}}
	}
	h := j.hazards[id]
	h.area, h.heading, h.bothWays, h.cancelled = r.area, heading, bothWays, r.number == cancellation
}

// heard notes what a vehicle tells its driver.
func (j *alertJudge) heard(v *vehicle, alert obu.Alert) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if key := (alertKey{v, alert.ActionID}); alert.State == obu.AlertClear {
		delete(j.alerts, key)
	} else {
		j.alerts[key] = true
	}
}

func (j *alertJudge) isAlerted(v *vehicle, id obu.ActionID) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.alerts[alertKey{v, id}]
}

// observe takes the fleet's next positions, before the vehicles do. Visits go on
// after a cancellation, to see who would have passed.
func (j *alertJudge) observe(fleet []located) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.steps++
	for id, h := range j.hazards {
		for _, l := range fleet {
			if !l.isWithin(h.area) {
				continue
			}
			if h.visits[l.vehicle] == nil && !h.cancelled {
				h.visits[l.vehicle] = &visit{at: l.at}
			}
			if v := h.visits[l.vehicle]; v != nil {
				j.advance(h, v, l.at, j.alerts[alertKey{l.vehicle, id}])
			}
		}
		for vehicle, v := range h.visits {
			if v.step == j.steps {
				continue
			}
			delete(h.visits, vehicle)
			if !v.passed && !vehicle.gone {
				if j.total.Others++; v.alerted {
					j.total.OthersAlerted++
				}
			}
		}
		if h.cancelled && len(h.visits) == 0 {
			delete(j.hazards, id)
		}
	}
}

func (j *alertJudge) advance(h *roadHazard, v *visit, to geo.Position, alerted bool) {
	metres := geo.Distance(v.at, to)
	share, passes := h.passedBy(v.at, to)
	if passes {
		metres *= share
	}
	v.metres, v.alertedMetres, v.alerted = v.metres+metres, v.alertedMetres+metres, v.alerted || alerted
	if !alerted {
		v.alertedMetres = 0
	}
	if passes && !v.passed && !h.cancelled && v.metres >= noticeMetres+leadMetres {
		if j.total.Concerned++; v.alertedMetres >= noticeMetres {
			j.total.InTime++
		}
	}
	v.at, v.step, v.passed = to, j.steps, v.passed || passes
}

// passedBy reports whether a move passes the hazard along its road, and after what share of the move.
func (h *roadHazard) passedBy(from, to geo.Position) (share float64, passes bool) {
	sin, cos := math.Sincos(h.heading * math.Pi / 180)
	place := func(p geo.Position) (ahead, aside float64) {
		east, north := geo.Offset(h.area.Center, p)
		return east*sin + north*cos, east*cos - north*sin
	}
	ahead0, aside0 := place(from)
	ahead1, aside1 := place(to)
	if crosses := ahead0 <= 0 && ahead1 > 0 || h.bothWays && ahead0 >= 0 && ahead1 < 0; !crosses {
		return 0, false
	}
	share = ahead0 / (ahead0 - ahead1)
	return share, math.Abs(aside0+share*(aside1-aside0)) <= passMetres && math.Abs(aside1-aside0) <= math.Abs(ahead1-ahead0)
}

func (j *alertJudge) score() AlertScore {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.total
}
