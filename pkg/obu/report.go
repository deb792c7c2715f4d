package obu

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
)

// Hazard is something that the vehicle warns others of.
type Hazard struct {
	Cause     its.CauseCodeType
	SubCause  its.SubCauseCodeType
	Relevance geo.RelevanceDistance
	// Position is the vehicle's own where it is nil.
	Position *geo.Position
	// Validity is from a second to a day. Zero is ten minutes.
	Validity time.Duration
}

// Report sends a DENM, and repeats it while it is valid: each second on the radio,
// and on the uplink after each login and at least every 30 s. So do Update and
// Cancel. The vehicle is not warned of its own hazards.
func (v *Vehicle) Report(h Hazard) (ActionID, error) {
	m, err := v.describe(h)
	if err != nil {
		return ActionID{}, err
	}
	action, err := v.originator.Trigger(m)
	if err != nil {
		return ActionID{}, err
	}
	v.mu.Lock()
	v.reported[action.SequenceNumber] = struct{}{}
	v.mu.Unlock()
	return actionID(action), v.send(m)
}

// Update replaces a hazard that the vehicle has reported, and starts its validity anew.
func (v *Vehicle) Update(id ActionID, h Hazard) error {
	m, err := v.describe(h)
	if err == nil {
		err = v.originator.Update(id.action(), m)
	}
	if err != nil {
		return err
	}
	return v.send(m)
}

// Cancel ends a hazard that the vehicle has reported.
func (v *Vehicle) Cancel(id ActionID) error {
	m, err := v.originator.Cancel(id.action())
	if err != nil {
		return err
	}
	return v.send(m)
}

func (v *Vehicle) reportedItself(action its.ActionId) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	_, reported := v.reported[action.SequenceNumber]
	return reported
}

func (v *Vehicle) describe(h Hazard) (*its.DENM, error) {
	v.mu.Lock()
	fix := v.fix
	v.mu.Unlock()
	validity := cmp.Or(h.Validity, its.DefaultValidity.Duration())
	switch {
	case v.link == nil && !v.hasUplink():
		return nil, errors.New("a vehicle needs a radio, or a token for the uplink, to report a hazard")
	case h.Position == nil && !fix.Valid:
		return nil, errors.New("the hazard has no position, and the vehicle no fix")
	case validity < time.Second || validity > den.MaxValidity.Duration():
		return nil, fmt.Errorf("validity is %v: want 1s to %v", validity, den.MaxValidity.Duration())
	case h.Cause > its.MaxCause:
		return nil, fmt.Errorf("cause is %d: want 0 to %d", h.Cause, its.MaxCause)
	case h.Relevance > geo.Over10km:
		return nil, fmt.Errorf("relevance distance is %d: want 0 to 7", h.Relevance)
	}
	at := *cmp.Or(h.Position, &fix.Position)
	if err := geo.NewCircle(at, h.Relevance.Radius(0)).Validate(); err != nil {
		return nil, err
	}
	m := den.NewDENM(at, its.NewCause(h.Cause, h.SubCause), h.Relevance, time.Now(), its.DeltaTimeSecond(validity/time.Second))
	m.Denm.Management.StationType = v.config.StationType
	return m, nil
}

func (v *Vehicle) send(m *its.DENM) error {
	if isClosed(v.done) {
		return ErrClosed
	}
	uper, err := m.AppendUPER(nil)
	if err != nil {
		return err
	}
	area, err := den.Area(m)
	if err != nil {
		return err
	}
	request := den.Broadcast(m.Denm.Management.ActionId, uper, area)
	request.RepeatInterval, request.RepeatFor = time.Second, time.Until(den.Expiry(m))
	fromHere := func() router.Request {
		request := request
		if !v.station.State().Located {
			request.Source = &area.Center // in a tunnel, it must still be able to take a warning back
		}
		return request
	}
	var radioErr, uplinkErr error
	if v.link != nil {
		// The repetitions will get through when a radio that is down comes back.
		if radioErr = v.station.Router.Send(fromHere()); errors.Is(radioErr, router.ErrLinkFailed) {
			radioErr = nil
		}
	}
	if v.hasUplink() {
		build := func() ([]byte, error) { return v.station.Build(fromHere()) }
		if _, uplinkErr = build(); uplinkErr == nil { // the caller must learn that no ticket permits it
			uplinkErr = v.session.sendDENM(&ownDENM{id: actionID(m.Denm.Management.ActionId), build: build, until: den.Expiry(m)})
		}
	}
	return errors.Join(radioErr, uplinkErr)
}

// uplink takes the station's CAMs. DENMs go by send, which must know if they are refused.
func (v *Vehicle) uplink(port uint16, packet []byte) {
	if port == btp.PortCAM {
		v.session.sendCAM(packet)
	}
}
