package router

import (
	"bytes"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
)

// MaxRepetitions is the most requests that are repeated at one time.
const MaxRepetitions = 1 << 17

// Send is GN-DATA.request. Nil confirms that the packet was sent, or waits for
// its turn, a neighbour or a location; an error wraps a [Drop].
//
// A valid request that is to be repeated is repeated even if this first attempt
// fails, as it does while the radio is down or the station is paused. The first
// packet of a DENM goes before all others.
func (r *Router) Send(request Request) error {
	q, err := r.mib.prepareForRadio(request)
	r.mu.Lock()
	defer r.mu.Unlock()
	if err == nil {
		err = r.send(q, r.watch.Elapsed())
	}
	return r.counts.drop(err)
}

func (r *Router) send(q *prepared, now time.Duration) error {
	switch {
	case r.closed:
		return ErrClosed
	case r.gate == nil:
		return ErrNoLink
	case q.Type == geonet.GUC && q.Destination.MID == r.address.MID:
		return ErrInvalidRequest.because("the destination %v is this station", q.Destination.MID)
	}
	if q.key != 0 {
		r.forget(q.key)
	}
	if q.RepeatFor > 0 && q.RepeatFor >= q.RepeatInterval {
		if len(r.repetitions) >= MaxRepetitions {
			return ErrTooManyRepetitions.because("%d requests are being repeated", MaxRepetitions)
		}
		if q.key == 0 {
			q.key = r.random.Uint64()
		}
		rep := &repetition{request: q, due: now, left: q.RepeatFor}
		r.repetitions[q.key] = rep
		r.schedule(rep, now)
	}
	err := r.originate(q, q.BTP.DestinationPort == btp.PortDENM, now)
	if err == nil {
		r.counts.sent++
	}
	return err
}

// repetition is clause 10.3.2's: each packet is a new one.
type repetition struct {
	request   *prepared
	due, left time.Duration
	timer     clock.Timer
}

func (r *Router) schedule(rep *repetition, now time.Duration) {
	q := rep.request
	// A process that was held up skips the turns it missed.
	step := q.RepeatInterval * (1 + max(now-rep.due, 0)/q.RepeatInterval)
	if step > rep.left {
		delete(r.repetitions, q.key)
		return
	}
	rep.due, rep.left = rep.due+step, rep.left-step
	rep.timer = r.after(rep.due-now, func(now time.Duration) {
		if r.repetitions[q.key] != rep {
			return
		}
		if now-rep.due <= rep.left+q.RepeatInterval && r.counts.drop(r.originate(q, false, now)) == nil {
			r.counts.repeated++
		}
		r.schedule(rep, now)
	})
}

// Cancel ends the repetition of the request with a key, and drops those of its
// packets that still wait.
func (r *Router) Cancel(key string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.forget(requestKey(key))
	if r.gate != nil {
		r.gate.Withdraw(requestKey(key))
	}
}

func (r *Router) forget(key uint64) {
	if rep := r.repetitions[key]; rep != nil {
		rep.timer.Stop()
		delete(r.repetitions, key)
	}
	for _, b := range r.buffers() {
		b.dropKey(key, ErrSuperseded)
	}
}

// Build returns the bytes of a packet for another path than the radio: signed if
// the router signs, and with its whole area. It needs no link, works during a
// pause, and ignores repetition. A GUC needs a destination in the location table.
func (r *Router) Build(request Request) ([]byte, error) {
	var p geonet.Packet
	var from Motion
	var packet []byte
	q, err := r.mib.prepare(request)
	if err == nil {
		r.mu.Lock()
		if from, err = r.origin(q); err == nil {
			p, err = r.packetOf(q, from, r.watch.Elapsed())
		}
		r.mu.Unlock()
	}
	if err == nil {
		packet, err = r.seal(&p, from.Position) // signing holds up no other packet
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if err == nil {
		r.counts.built++
	}
	return packet, r.counts.drop(err)
}

// Relay puts a packet that Accept took in on the air, with its bytes unchanged.
// It fails with ErrDuplicate if that packet was relayed or heard before, and
// its copies that forwarders send back are dropped as duplicates.
func (r *Router) Relay(in Indication) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.counts.drop(r.relay(&in, r.watch.Elapsed()))
}

func (r *Router) relay(in *Indication, now time.Duration) error {
	p := &in.Packet
	switch {
	case r.closed:
		return ErrClosed
	case r.gate == nil:
		return ErrNoLink
	case r.paused:
		return ErrPaused
	case p.Common.Type.HeaderLen() == 0 || len(in.Raw) < geonet.BasicHeaderLen:
		return ErrInvalidRequest.because("there is no packet to relay")
	case len(p.Payload) > r.mib.MaxSDU:
		return ErrSDUTooLarge.because("the payload has %d bytes: the radio takes %d", len(p.Payload), r.mib.MaxSDU)
	case p.Source.Address.MID == r.address.MID:
		return ErrOwnPacket
	}
	// Not update: a station on another path may be far out of the radio's reach.
	source, _ := r.table.sources.Touch(p.Source.Address.MID, now)
	if duplicate, _ := r.table.duplicate(source, p, now); duplicate {
		return ErrDuplicate
	}
	if !r.table.withinRate(source, len(in.Raw), now) {
		return ErrDataRate
	}
	t := newTransit(p, bytes.Clone(in.Raw), packetKey(p), now)
	t.urgent = in.BTP.DestinationPort == btp.PortDENM
	err := r.dispatch(t, now)
	if err == nil {
		r.counts.relayed++
	}
	return err
}

func (r *Router) origin(q *prepared) (Motion, error) {
	switch {
	case q.Source != nil:
		return Motion{Position: *q.Source}, nil
	case r.located:
		return r.motion, nil
	}
	return Motion{}, ErrNoPosition
}

func (r *Router) originate(q *prepared, urgent bool, now time.Duration) error {
	if r.paused {
		return ErrPaused
	}
	from, err := r.origin(q)
	if err != nil {
		return err
	}
	p, err := r.packetOf(q, from, now)
	if err != nil {
		return r.lookUp(q, urgent, now)
	}
	if err := r.emit(&p, from.Position, q.key, urgent, now); err != nil {
		return err
	}
	if q.Type == geonet.SHB {
		r.beaconDue = now + r.mib.BeaconInterval + r.jitter()
	}
	return nil
}

// newPacket returns a packet of this station with the MIB's defaults.
func (r *Router) newPacket(kind geonet.Type, from Motion) geonet.Packet {
	p := geonet.Packet{
		Basic:  geonet.BasicHeader{Version: geonet.Version, Lifetime: geonet.LifetimeOf(r.mib.Lifetime), RemainingHopLimit: 1},
		Common: geonet.CommonHeader{Type: kind, Mobile: r.config.Mobile, MaxHopLimit: 1},
		Source: r.vector(from),
	}
	if kind.MultiHop() {
		p.SequenceNumber = r.sequence
		r.sequence++
		p.Basic.RemainingHopLimit, p.Common.MaxHopLimit = uint8(r.mib.HopLimit), uint8(r.mib.HopLimit)
	} else {
		r.announced[r.announcements%len(r.announced)] = p.Source
		r.announcements++
	}
	return p
}

// packetOf fails only for want of the destination's position.
func (r *Router) packetOf(q *prepared, from Motion, now time.Duration) (geonet.Packet, error) {
	var destination geonet.ShortPositionVector
	if q.Type == geonet.GUC {
		var known bool
		if destination, known = r.table.locate(q.Destination.MID, now); !known {
			return geonet.Packet{}, ErrLookupFailed.because("the position of %v is not known", q.Destination.MID)
		}
	}
	p := r.newPacket(q.Type, from)
	p.Basic.Lifetime = geonet.LifetimeOf(q.Lifetime)
	p.Common.NextHeader, p.Common.TrafficClass = geonet.NextHeader(q.BTP.Type), q.TrafficClass
	p.Area, p.Destination, p.Payload = q.area, destination, q.sdu
	if q.Type.MultiHop() {
		p.Basic.RemainingHopLimit, p.Common.MaxHopLimit = q.HopLimit, q.HopLimit
	}
	return p, nil
}

// seal returns the packet's bytes. It needs no lock.
func (r *Router) seal(p *geonet.Packet, from geo.Position) ([]byte, error) {
	plain, err := p.MarshalBinary()
	if err != nil {
		return nil, ErrInvalidRequest.because("%w", err)
	}
	if r.config.Signer == nil {
		return plain, nil
	}
	about := Subject{Position: from}
	if header, payload, err := btp.Parse(btp.Type(p.Common.NextHeader), p.Payload); err == nil {
		about.Port, about.Payload = header.DestinationPort, payload
	}
	const envelopeRoom = 320 // a signature and a certificate
	basic := p.Basic
	basic.Secured = true
	signed, err := basic.AppendBinary(make([]byte, 0, len(plain)+envelopeRoom))
	if err == nil {
		signed, err = r.config.Signer.Sign(signed, plain[geonet.BasicHeaderLen:], about)
	}
	if err != nil {
		return nil, ErrSigningFailed.because("%w", err)
	}
	return signed, nil
}

// emit sends a packet of this station on its way.
func (r *Router) emit(p *geonet.Packet, from geo.Position, key uint64, urgent bool, now time.Duration) error {
	packet, err := r.seal(p, from)
	if err != nil {
		return err
	}
	if key == 0 {
		key = r.random.Uint64()
	}
	t := newTransit(p, packet, key, now)
	t.urgent = urgent
	return r.dispatch(t, now)
}
