package router

import (
	"errors"
	"slices"
	"time"

	"github.com/tilecast/tilecast/internal/station/link"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
)

// Indication is a GN-DATA.indication (annex J.4) with its BTP header read. Its
// slices may be kept but not changed. After Accept they alias its argument.
type Indication struct {
	// Raw is the packet as it was received, less any padding after an unsigned one.
	Raw    []byte
	Packet geonet.Packet // with its body read, whether signed or not
	BTP    btp.Header    // zero if the payload is not BTP
	// Payload follows the BTP header, or is all of a payload that is not BTP.
	Payload      []byte
	Verification Verification

	Radio   bool // heard on the link, not given to Accept
	Outside bool // the station knows that it is not in the packet's area
}

// Area returns the destination of a GBC or GAC packet, if that is a valid area.
func (in *Indication) Area() (geo.Area, bool) {
	if !in.Packet.Common.Type.HasArea() {
		return geo.Area{}, false
	}
	area := in.Packet.Area.Geo()
	return area, area.Validate() == nil
}

// open parses and verifies a packet. It needs no lock.
func (r *Router) open(raw []byte, in *Indication) error {
	p := &in.Packet
	in.Raw = raw
	if err := p.UnmarshalBinary(raw); errors.Is(err, geonet.ErrVersion) {
		return ErrVersion.because("%w", err)
	} else if err != nil {
		return ErrMalformed.because("%w", err)
	}
	switch {
	case p.Basic.Secured:
		if err := r.openEnvelope(in); err != nil {
			return err
		}
	case r.config.Strict:
		return ErrUnsigned
	default:
		in.Raw = raw[:p.Len()]
	}
	if p.Basic.RemainingHopLimit > p.Common.MaxHopLimit { // clause 10.3.5
		return ErrMalformed.because("the remaining hop limit, %d, is above the maximum, %d", p.Basic.RemainingHopLimit, p.Common.MaxHopLimit)
	}
	if p.Common.Type.HasArea() && !p.Area.Center.Valid() || p.Common.Type.HasDestination() && !p.Destination.Valid() {
		return ErrMalformed.because("the destination is not on the Earth")
	}
	in.Payload = p.Payload
	if next := p.Common.NextHeader; carriesData(p.Common.Type) && (next == geonet.BTPA || next == geonet.BTPB) {
		var err error
		if in.BTP, in.Payload, err = btp.Parse(btp.Type(next), p.Payload); err != nil {
			return ErrMalformed.because("%w", err)
		}
	}
	return nil
}

func carriesData(t geonet.Type) bool {
	return t != geonet.Beacon && t != geonet.LSRequest && t != geonet.LSReply
}

func (r *Router) openEnvelope(in *Indication) error {
	var body []byte
	if r.config.Verifier == nil {
		in.Verification = Verification{Trust: Refused, Reason: "no_verifier"}
	} else {
		body, in.Verification = r.config.Verifier.Verify(in.Packet.Envelope)
	}
	if body == nil || r.config.Strict && in.Verification.Trust != Verified {
		return ErrSignature.because("%v %s", in.Verification.Trust, in.Verification.Reason)
	}
	if err := in.Packet.UnmarshalBody(body); err != nil {
		return ErrMalformed.because("%w", err)
	}
	return nil
}

// Accept takes in a packet that came by another path than the radio. It parses
// and verifies it, and neither forwards it nor notes its source. Deliver is not called.
func (r *Router) Accept(raw []byte) (Indication, error) {
	var in Indication
	err := r.open(raw, &in)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.counts.verification(in.Verification)
	if err != nil {
		return Indication{Verification: in.Verification}, r.counts.drop(err)
	}
	r.counts.accepted++
	in.Outside = r.outside(&in.Packet)
	return in, nil
}

func (r *Router) outside(p *geonet.Packet) bool {
	return p.Common.Type.HasArea() && r.located && !contains(p.Area, r.motion.Position)
}

// contains takes an area without extent to hold nothing.
func contains(a geonet.Area, p geo.Position) bool {
	return a.SquareMetres() > 0 && a.Geo().Contains(p)
}

func (r *Router) receive(f link.Frame) {
	in := Indication{Radio: true}
	err := r.open(f.Payload, &in)
	deliver := false
	r.mu.Lock()
	if !r.closed {
		r.counts.received++
		r.counts.verification(in.Verification)
		if err == nil {
			deliver, err = r.handle(f, &in, r.watch.Elapsed())
		}
		if deliver {
			r.counts.delivered++
		}
		_ = r.counts.drop(err) // nobody to tell
	}
	r.mu.Unlock()
	if deliver && r.config.Deliver != nil {
		r.config.Deliver(in)
	}
}

// handle is the receiver and forwarder operations of clause 10.3. The error says
// why the packet goes no further, which need not keep it from being delivered.
func (r *Router) handle(f link.Frame, in *Indication, now time.Duration) (deliver bool, err error) {
	p := &in.Packet
	kind := p.Common.Type
	if p.Source.Address.MID == r.address.MID && !r.resolveConflict(p) {
		return false, ErrOwnPacket
	}
	source := r.table.update(p.Source, now)
	if !kind.MultiHop() {
		r.table.hear(f.Source, p.Source, p.Common.Mobile, now)
		r.carrySoon(now)
	}
	r.completeLookup(p.Source.Address.MID, now)

	// A DENM in an SHB is remembered too, so that Relay does not send it again.
	if kind.MultiHop() || in.BTP.DestinationPort == btp.PortDENM {
		if duplicate, further := r.table.duplicate(source, p, now); duplicate {
			// The standard gives way to any copy. But one from a latecomer of the
			// previous hop would then silence all of this hop, and end the packet.
			if further && !r.contending.dropKey(packetKey(p), ErrContentionLost) && r.contendsFor(p) {
				r.gate.Withdraw(packetKey(p)) // it won, but congestion control still holds it
			}
			return false, ErrDuplicate
		}
	}

	switch kind {
	case geonet.Beacon, geonet.SHB:
		return kind == geonet.SHB, nil
	case geonet.TSB:
		deliver = true
	case geonet.GBC:
		in.Outside = r.outside(p)
		deliver = !in.Outside || r.config.Overhear
	case geonet.GAC:
		if !r.outside(p) {
			return true, nil
		}
	case geonet.GUC, geonet.LSReply:
		if p.Destination.Address.MID == r.address.MID {
			return kind == geonet.GUC, nil
		}
	case geonet.LSRequest:
		if p.Sought.MID == r.address.MID {
			return false, r.reply(p, now)
		}
	}
	return deliver, r.forward(f, in, now)
}

// resolveConflict is duplicate address detection (clause 10.2.1.5), for a packet
// with this station's address. It reports whether the packet is another's. Only a
// single-hop packet can tell: any other may be our own, sent back by a forwarder.
func (r *Router) resolveConflict(p *geonet.Packet) bool {
	if p.Common.Type.MultiHop() || slices.Contains(r.announced[:], p.Source) {
		return false
	}
	// An echo that a burst has pushed out of announced is still from where we are.
	if r.located && p.Source.Point == geonet.PointOf(r.motion.Position) {
		return false
	}
	r.counts.addressConflicts++
	if !r.address.Manual {
		old := r.address.MID
		for i := range r.address.MID {
			r.address.MID[i] = byte(r.random.Uint32())
		}
		r.address.MID[0] = r.address.MID[0]&^1 | 2 // locally administered, unicast
		r.config.Log.Debug("a neighbour has this station's GeoNetworking address", "old", old, "new", r.address.MID)
	}
	return true
}
