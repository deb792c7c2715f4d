package geocast

import (
	"container/list"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/tilecast/tilecast/internal/station/security"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geonet"
	pb "github.com/tilecast/tilecast/proto"
)

const (
	// maxUplinkPacket is the most that an 802.11 frame carries, so no station
	// makes a longer packet. The stack is shown one, to refuse it, but it is not held.
	maxUplinkPacket = 2304
	// What one token may send in a second, and at once, over all of its
	// connections. Other packets have a quota of their own, so that CAMs never crowd out a report.
	denmRate, denmBurst   = 50, 1000
	otherRate, otherBurst = 1000, 2000
	// How many DENMs wait for the stack: of one token, and of all.
	maxUplinksOfToken, maxUplinks = 1024, 32 << 10
	// uplinkLifetime is how long a DENM waits.
	uplinkLifetime = time.Hour
	// Every offerInterval the stack is offered up to offerBatch of them again.
	offerInterval, offerBatch = time.Second, 2048
)

const (
	// UplinkRate is the reason for a packet beyond a quota.
	UplinkRate    Reason = "uplink_rate"
	uplinkBacklog Reason = "uplink_backlog"
	uplinkExpired Reason = "uplink_expired"
)

// uplinks is the vehicles' DENMs that the stack has not acknowledged. Every
// replica holds them all, so that they outlive the one that the vehicle used.
type uplinks struct {
	order   list.List // of *uplink, oldest first
	byID    map[string]*uplink
	byToken map[string][]*uplink
	offered moment
	// quotas grows with the token file, and no further.
	quotas map[quota]*rate.Limiter
}

// quota names what a rate is kept for.
type quota struct {
	token string
	denm  bool
}

type uplink struct {
	*pb.Uplink
	arrived moment
	place   *list.Element
}

// FromVehicle takes a packet on "uplink", from the holder of the token with this
// name. The service login has the empty name, and no quota.
func (r *Replica) FromVehicle(token string, packet []byte, now Time) Output {
	denm := isDENM(packet)
	if token != "" && !r.uplinks.allow(quota{token, denm}, now) {
		return Output{Refusal: UplinkRate}
	}
	u := &pb.Uplink{Token: token, Packet: packet}
	out := Output{Uplinks: []*pb.Uplink{u}}
	if denm && len(packet) <= maxUplinkPacket {
		// A vehicle that sends the packet again, to any replica, makes no second entry.
		sum := sha256.Sum256(append([]byte(token+"\x00"), packet...))
		u.Id = hex.EncodeToString(sum[:12])
		r.uplinks.hold(u, now, &out)
	}
	return out
}

func (q *uplinks) allow(of quota, now Time) bool {
	if q.quotas[of] == nil {
		q.quotas[of] = rate.NewLimiter(otherRate, otherBurst)
		if of.denm {
			q.quotas[of] = rate.NewLimiter(denmRate, denmBurst)
		}
	}
	return q.quotas[of].AllowN(time.Unix(0, int64(now.Steady)), 1)
}

// UplinkFromReplica takes one of another replica's Uplinks.
func (r *Replica) UplinkFromReplica(u *pb.Uplink, now Time) Output {
	var out Output
	if u.GetId() != "" {
		r.uplinks.hold(u, now, &out)
	}
	return out
}

// Acknowledge takes the stack's UplinkAck, which goes to every replica.
func (r *Replica) Acknowledge(ack *pb.UplinkAck) {
	for _, id := range ack.GetIds() {
		if u := r.uplinks.byID[id]; u != nil {
			r.uplinks.remove(u)
		}
	}
}

// isDENM reports whether a GeoNetworking packet is for the DENM's port. It verifies nothing.
func isDENM(packet []byte) bool {
	var p geonet.Packet
	// What cannot be read has no payload, and so no port.
	if _ = p.UnmarshalBinary(packet); p.Basic.Secured {
		body, _ := security.Open(p.Envelope)
		_ = p.UnmarshalBody(body)
	}
	header, _, _ := btp.Parse(btp.B, p.Payload) // BTP-A has the port in the same place
	return header.DestinationPort == btp.PortDENM
}

func (q *uplinks) hold(message *pb.Uplink, now Time, out *Output) {
	if q.byID[message.GetId()] != nil {
		return
	}
	u := &uplink{Uplink: message, arrived: now.moment()}
	u.place = q.order.PushBack(u)
	q.byID[u.GetId()], q.byToken[u.GetToken()] = u, append(q.byToken[u.GetToken()], u)
	// The token's own oldest gives way: a later DENM supersedes it, if any does.
	if own := q.byToken[u.GetToken()]; len(own) > maxUplinksOfToken || len(q.byID) > maxUplinks && len(own) > 1 {
		q.remove(own[0])
		out.Dropped = append(out.Dropped, uplinkBacklog)
	}
}

func (q *uplinks) remove(u *uplink) {
	q.order.Remove(u.place)
	delete(q.byID, u.GetId())
	own := slices.DeleteFunc(q.byToken[u.GetToken()], func(other *uplink) bool { return other == u })
	if q.byToken[u.GetToken()] = own; len(own) == 0 {
		delete(q.byToken, u.GetToken())
	}
}

// offerAgain offers the oldest DENMs, while a stack is there to acknowledge them.
func (r *Replica) offerAgain(now Time, out *Output) {
	q := &r.uplinks
	for e := q.order.Front(); e != nil && !e.Value.(*uplink).arrived.within(uplinkLifetime, now); e = q.order.Front() {
		q.remove(e.Value.(*uplink))
		out.Dropped = append(out.Dropped, uplinkExpired)
	}
	if !r.contact.leader.within(silence, now) || q.offered.within(offerInterval, now) {
		return
	}
	for e := q.order.Front(); e != nil && len(out.Uplinks) < offerBatch; e = e.Next() {
		if u := e.Value.(*uplink); !u.arrived.within(offerInterval, now) {
			out.Uplinks, q.offered = append(out.Uplinks, u.Uplink), now.moment()
		}
	}
}
