package station

import (
	"fmt"
	"time"

	"github.com/tilecast/tilecast/internal/station/cp"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/its/cpm"
)

// Send sends a payload once to a BTP-B port: to the stations in range (SHB), or with
// an area to all that are in it (GBC). Nil means that it was sent, or waits for
// congestion control, for a second at most.
func (s *Station) Send(port uint16, payload []byte, area *geo.Area) error {
	request := router.Request{Type: geonet.SHB, BTP: btp.Header{DestinationPort: port}, Payload: payload, TrafficClass: 2, Lifetime: time.Second}
	if area != nil {
		request.Type, request.Area = geonet.GBC, *area
	}
	return s.send(request)
}

func (s *Station) send(request router.Request) error {
	if s.open.Err() != nil {
		return ErrClosed
	}
	return s.core.Send(request)
}

// SendCAM sends a CAM of your own making once. It fills in an empty header.
func (s *Station) SendCAM(m *its.CAM) error {
	s.fillIn(&m.Header, its.MessageIdCam)
	uper, err := m.AppendUPER(nil)
	if err != nil {
		return err
	}
	return s.Send(btp.PortCAM, uper, nil)
}

// SendCPM sends a CPM once. It fills in an empty header.
func (s *Station) SendCPM(m *cpm.Message) error {
	s.fillIn(&m.Header, its.MessageIdCpm)
	uper, err := m.AppendUPER(nil)
	if err != nil {
		return err
	}
	return s.send(cp.Broadcast(uper))
}

func (s *Station) fillIn(header *its.ItsPduHeader, kind its.MessageId) {
	if *header == (its.ItsPduHeader{}) {
		*header = its.NewHeader(kind, s.id)
	}
}

// NewDENM returns a warning of a hazard that was detected just now. Its validity is
// rounded up to a second, and cut to a day.
func NewDENM(at geo.Position, cause its.CauseCodeType, distance geo.RelevanceDistance, validity time.Duration) *its.DENM {
	seconds := (min(max(validity, 0), den.MaxValidity.Duration()) + time.Second - 1) / time.Second
	return den.NewDENM(at, its.CauseCodeV2{CcAndScc: its.CauseCodeChoice{Cause: cause}}, distance, time.Now(), its.DeltaTimeSecond(seconds))
}

// SendDENM sends a DENM to the circle of its awareness distance, and repeats it each
// second while it is valid. It fills in the header, action id, station type and
// reference time. To update the event, change m and send it again; to cancel it,
// set its Termination.
func (s *Station) SendDENM(m *its.DENM) error {
	s.sending.Lock()
	defer s.sending.Unlock()
	area, err := den.Area(m)
	if err == nil {
		_, err = m.AppendUPER(nil) // before the event is changed
	}
	if err != nil {
		return err
	}
	management := &m.Denm.Management
	management.StationType = s.kind
	switch left := time.Until(den.Expiry(m)); {
	case management.Termination.Present:
		m, err = s.originator.Cancel(management.ActionId)
	case left <= 0:
		err = fmt.Errorf("the DENM's validity ended %v ago: it runs from the detectionTime", -left.Round(time.Millisecond))
	case management.ActionId == its.ActionId{}:
		_, err = s.originator.Trigger(m)
	default:
		err = s.originator.Update(management.ActionId, m)
	}
	if err != nil {
		return err
	}
	uper, err := m.AppendUPER(nil)
	if err != nil {
		return err
	}
	request := den.Broadcast(management.ActionId, uper, area)
	request.RepeatInterval, request.RepeatFor = time.Second, time.Until(den.Expiry(m))
	return s.send(request)
}
