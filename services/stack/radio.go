package stack

import (
	"errors"

	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/station/gndata"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/internal/wire/topic"
	"github.com/tilecast/tilecast/pkg/btp"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/events"
)

// transmit carries out what the machine wants of the radio.
func (l *leader) transmit(out events.Output) {
	for _, key := range out.Silence {
		l.station.Cancel(key)
	}
	for _, request := range out.Transmit {
		if err := l.station.Send(l.withSource(request)); err != nil { // the router has counted why
			if errors.Is(err, router.ErrSDUTooLarge) {
				l.station.Cancel(request.Key) // or the revision before would stay on the air
			}
			l.warn("not sent on the radio", "key", request.Key, "error", err)
		}
	}
	for _, in := range out.Relay {
		_ = l.station.Relay(in) // the router counts a refusal, as of a packet that the radio has carried already
	}
}

// relaysRadio reports whether what is heard on the radio goes to the broker.
func (s *stack) relaysRadio() bool {
	return s.RelayRadio == nil && s.security.Strict() || s.RelayRadio != nil && *s.RelayRadio
}

// onRadio takes each packet that the radio delivers.
func (l *leader) onRadio(in router.Indication) {
	if l.traffic.Err() == nil && !in.Outside {
		l.tell(l.traffic, topic.GNIndication, gndata.Indication(in))
	}
	if in.BTP.DestinationPort == btp.PortDENM {
		l.foreign(events.FromRadio(in))
	}
}

// onUplink takes a vehicle's own packet, with the broker's word of who sent it.
func (l *leader) onUplink(message []byte) {
	var u pb.Uplink
	if proto.Unmarshal(message, &u) != nil {
		l.metrics.relay(pb.Event_UPLINK, "invalid")
		return
	}
	l.takeUplink(&u)
}

// onBareUplink takes a vehicle's packet from a broker that does not say whose it is.
func (l *leader) onBareUplink(packet []byte) { l.takeUplink(&pb.Uplink{Packet: packet}) }

func (l *leader) takeUplink(u *pb.Uplink) {
	if in, ok := l.accept(u.GetPacket(), pb.Event_UPLINK); ok && in.BTP.DestinationPort == btp.PortDENM {
		l.foreign(events.FromUplink(in, u.GetToken(), u.GetId()))
	} else if u.GetId() != "" {
		l.answer(events.Output{UplinkAcks: []string{u.GetId()}})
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

func (l *leader) foreign(p events.Packet) {
	l.step(func(now events.Time) { l.machine.Foreign(now, p) })
}
