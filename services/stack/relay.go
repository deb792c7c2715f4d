package stack

import (
	"errors"
	"time"

	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/station/gndata"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/internal/station/security"
	"github.com/tilecast/tilecast/internal/store"
	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/internal/wire/topic"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
)

// refresh is how often a repeated DENM's newer signature replaces the one at the broker.
const refresh = time.Minute

// onRadio takes each packet that the radio delivers.
func (l *leader) onRadio(in router.Indication) {
	if l.traffic.Err() == nil && !in.Outside {
		l.tell(l.traffic, topic.GNIndication, gndata.Indication(in))
	}
	if in.BTP.DestinationPort != btp.PortDENM {
		return
	}
	if l.RelayRadio == nil && !l.security.Strict() || l.RelayRadio != nil && !*l.RelayRadio {
		l.metrics.relay(pb.Event_RADIO, "relay_off")
		return
	}
	l.relay(in, pb.Event_RADIO, nil)
}

// onUplink takes a vehicle's own packet. A DENM goes to the broker and on the air.
func (l *leader) onUplink(packet []byte) {
	in, ok := l.accept(packet, pb.Event_UPLINK)
	if !ok || in.BTP.DestinationPort != btp.PortDENM {
		return
	}
	if outcome := l.relay(in, pb.Event_UPLINK, nil); l.link != nil && (outcome.IsNews() || outcome == den.Repeated || outcome == den.UnknownTermination) {
		_ = l.station.Relay(in) // the router counts a refusal, as of a packet that the radio has carried already
	}
}

// accept parses and verifies a packet that did not come by radio.
func (l *leader) accept(packet []byte, source pb.Event_Source) (router.Indication, bool) {
	in, err := l.station.Accept(packet)
	if err != nil {
		l.metrics.relay(source, "refused")
		l.warn("packet refused", "source", source.String(), "error", err)
	}
	return in, err == nil
}

// readForeign makes an event of another station's DENM, with its bytes unchanged.
func readForeign(in router.Indication) (*event, *its.DENM, error) {
	m, err := its.DecodeDENM(in.Payload)
	if err != nil {
		return nil, nil, err
	}
	area, ok := in.Area()
	if !ok || area.Validate() != nil {
		if area, err = den.Area(m); err != nil {
			return nil, nil, err
		}
	}
	e, err := foreignEvent(m, area)
	if err == nil {
		e.Denm, e.Geonetworking, e.packet = in.Payload, in.Raw, in.Raw
	}
	return e, m, err
}

func foreignEvent(m *its.DENM, area geo.Area) (*event, error) {
	return newEvent(m, &pb.Place{Area: place.FromArea(area)}, nil)
}

// readOwn reads a packet that the broker replays, past the station: its
// signature may have gone stale, and it is no news for the LDM.
func readOwn(packet []byte) (*event, error) {
	in := router.Indication{Raw: packet}
	p := &in.Packet
	err := p.UnmarshalBinary(packet)
	if err == nil && p.Basic.Secured {
		var body []byte
		if body, err = security.Open(p.Envelope); err == nil {
			err = p.UnmarshalBody(body)
		}
	}
	if err == nil && p.Common.NextHeader != geonet.BTPB {
		err = errors.New("not BTP-B")
	}
	if err == nil {
		in.BTP, in.Payload, err = btp.Parse(btp.B, p.Payload)
	}
	if err != nil {
		return nil, err
	}
	e, _, err := readForeign(in)
	return e, err
}

// relay geocasts another station's DENM if it is news. stated is a neighbour's
// record of it, which knows its exact place.
func (l *leader) relay(in router.Indication, source pb.Event_Source, stated *pb.Event) den.Outcome {
	e, m, err := readForeign(in)
	outcome := den.Outcome("invalid")
	if err == nil {
		if e.Source = source; stated != nil {
			e.Place, e.Former = stated.GetPlace(), stated.GetFormer()
		}
		outcome = l.take(e, m)
	}
	l.metrics.relay(source, string(outcome))
	return outcome
}

// take is the one gate for foreign events. A revision passes it once, whatever
// way it comes and however often, so nothing can loop.
func (l *leader) take(e *event, m *its.DENM) den.Outcome {
	l.mu.Lock()
	defer l.mu.Unlock()
	held, now := l.table.byKey[e.key()], l.Clock.Now()
	switch {
	case !l.open:
		return "not_leading"
	case e.management.ActionId.OriginatingStationId == l.id || held != nil && held.local() && !held.negation():
		return "own_event"
	case e.management.ReferenceTime.Time().After(now.Add(maxAhead)) || e.management.DetectionTime.Time().After(now.Add(maxAhead)):
		return "from_the_future" // it would outrank every true revision
	case held == nil && l.table.relayed >= l.Settings.Get().MaxEvents/2:
		return "max_events" // the other half is kept for this edge's sensors
	}
	var revision *den.Revision
	if held != nil {
		revision = held.revision()
	}
	outcome, until := den.Judge(m, revision, now)
	switch {
	case outcome == den.Repeated && !held.local() && now.Sub(held.builtAt) >= refresh:
		held.packet, held.builtAt = e.packet, now
		held.published = l.outlet.publish(held, 0)
		l.share(held)
		return outcome
	case outcome == den.Repeated && e.GetSource() == pb.Event_NEIGHBOUR && held.GetSource() == pb.Event_RADIO && !sameArea(e, held):
		// The radio was quicker, with an area that was cut down for it.
	case !outcome.IsNews() && outcome != den.UnknownTermination:
		return outcome
	}
	e.Expiry, e.builtAt = until.UnixMilli(), now
	if held != nil {
		// The broker's revisions must grow, though a negation repeats a reference time.
		e.ReferenceTime = max(e.GetReferenceTime(), held.GetReferenceTime()+1)
		if len(e.GetFormer()) == 0 {
			e.Former = extendFormer(held.GetFormer(), held.GetPlace(), e.GetPlace())
		}
		if e.GetTerminated() {
			e.Expiry = max(e.GetExpiry(), held.GetExpiry())
		}
	}
	l.admit(e, now.UnixMicro())
	return outcome
}

func (e *event) negation() bool {
	return e.GetTerminated() && e.management.Termination.Value == its.TerminationIsNegation
}

// sameArea reports whether two copies of a DENM came with the same area in their headers.
func sameArea(a, b *event) bool { return a.area.A == b.area.A && a.area.B == b.area.B }

// heard returns another station's event that is in the LDM, though it was not relayed.
func (l *leader) heard(key store.Key) *event {
	known, ok := l.station.LDM.Event(key.ActionID())
	if !ok || known.Area.Validate() != nil {
		return nil
	}
	e, err := foreignEvent(known.DENM, known.Area)
	if err != nil {
		return nil
	}
	e.Source = pb.Event_RADIO
	return e
}
