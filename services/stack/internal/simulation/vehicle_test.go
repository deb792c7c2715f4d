package simulation

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/broker/geocasttest"
)

const (
	zoom = 15
	// border is the spot that both edges serve, and nowhere one that no vehicle is at.
	border, nowhere = 2, 4

	// Signatures are renewed after resignAfter, and too old after maxAge.
	resignAfter, maxAge = 4 * time.Second, 9 * time.Second

	carID, thiefID = 501, 666
)

// spots are where things happen: the middles of tiles that are far apart.
var spots = func() (all [5]geo.Position) {
	for i := range all {
		middle := quadkey.At(geo.Position{Latitude: 44.5, Longitude: 11.3 + 0.05*float64(i)}, zoom).Bound().Center()
		all[i] = geo.Position{Latitude: middle.Lat(), Longitude: middle.Lon()}
	}
	return all
}()

func spotAt(at geo.Position) int {
	return slices.IndexFunc(spots[:], func(p geo.Position) bool { return at.Longitude > p.Longitude-0.02 && at.Longitude < p.Longitude+0.02 })
}

func spotOf(p *pb.Place) int {
	if tiles, _ := place.Tiles(p); len(tiles) > 0 {
		return spotAt(geo.Position{Longitude: tiles[0].Bound().Center().Lon()})
	}
	return spotAt(place.Area(p.GetArea()).Center)
}

// packet makes a GeoNetworking packet. Its source address stands for the signer's
// certificate, and its timestamp for the time of signing.
func (w *world) packet(signer uint32, denm []byte, area geo.Area) []byte {
	p := geonet.Packet{Basic: geonet.BasicHeader{Version: 1}, Common: geonet.CommonHeader{NextHeader: geonet.BTPB, Type: geonet.GBC}}
	p.Area = geonet.Area{Center: geonet.PointOf(area.Center), A: 100}
	binary.BigEndian.PutUint32(p.Source.Address.MID[:], signer)
	p.Source.Timestamp = geonet.Timestamp(w.now.Milliseconds())
	p.Payload, _ = btp.Header{Type: btp.B, DestinationPort: btp.PortDENM}.AppendBinary(nil)
	p.Payload = append(p.Payload, denm...)
	packet, err := p.MarshalBinary()
	if err != nil {
		panic(err)
	}
	return packet
}

func (w *world) accept(packet []byte) router.Indication {
	in := router.Indication{Raw: packet}
	if err := in.Packet.UnmarshalBinary(packet); err != nil {
		panic(err)
	}
	in.BTP, in.Payload, _ = btp.Parse(btp.B, in.Packet.Payload)
	if source := in.Packet.Source; w.signed {
		in.Verification = router.Verification{
			Trust: router.Verified, Generated: epoch.Add(time.Duration(source.Timestamp) * time.Millisecond), Expires: epoch.Add(time.Hour),
			Roadside: binary.BigEndian.Uint32(source.Address.MID[:]) < carID,
		}
		copy(in.Verification.Certificate[:], source.Address.MID[:])
	}
	return in
}

// vehicle stands at one spot, and keeps the warnings that it gets as pkg/obu does.
type vehicle struct {
	*node
	edge   *edge
	spot   int
	token  string
	end    *end
	broker *broker
	holds  map[string]*warning
	// own is the latest DENM of its own event, which it sends on each new connection.
	own *its.DENM
}

type warning struct {
	den.Revision
	until  time.Time
	signed time.Time
}

func (w *warning) live(now time.Time) bool { return w != nil && !w.Terminated && now.Before(w.until) }

func (v *vehicle) boot() {
	v.holds = map[string]*warning{}
	v.every(time.Second, v.connect)
	if v.signed && v.token != "" {
		v.every(resignAfter, v.sendOwn)
	}
}

func (v *vehicle) connect() {
	b := pick(v.world, v.edge.brokers...)
	if v.end.isOpen() || !b.up || b.paused > 0 || b.replica.CutOff() != "" {
		return
	}
	near, far := v.dial(v.node, b.node)
	if near == nil {
		return
	}
	v.end, v.broker = near, b
	last := map[string]den.Revision{}
	subscriber := &geocasttest.Subscriber{Owner: func(d *geocasttest.Delivery) {
		if d.Message.Expired(b.stackTime().Wall) {
			v.fail("nothing expired is sent", "%s sends to %s", b.name, v.name)
		}
		packet := d.Payload()
		far.send(func() { v.receive(packet, last) })
	}}
	far.closed = func() { b.replica.Detach(subscriber) }
	b.vehicles = append(b.vehicles, far)
	near.send(func() {
		b.carryOut(b.replica.Subscribe(subscriber, geocasttest.Filter{Name: quadkey.At(spots[v.spot], zoom).Topic()}, b.brokerTime()))
	})
	v.sendOwn()
}

// receive takes a packet. last is what has come on the same connection.
func (v *vehicle) receive(packet []byte, last map[string]den.Revision) {
	in := v.accept(packet)
	m, err := its.DecodeDENM(in.Payload)
	if err != nil {
		panic(err)
	}
	key, got := den.Key(m.Denm.Management.ActionId), den.RevisionOf(m)
	v.tell("%s gets %s, revision %d, ended: %v", v.name, key, got.Reference%100_000, got.Terminated)
	v.tally["deliveries"]++
	if before, had := last[key]; had && got.Reference <= before.Reference {
		v.fail("no revision twice, and no older after a newer", "%s gets %s at %d after %d", v.name, key, got.Reference, before.Reference)
	}
	if !v.been[placed{key, v.spot}] {
		v.fail("no warning that never touched its tiles", "%s gets %s", v.name, key)
	}
	if action := m.Denm.Management.ActionId; in.Packet.Source.Address.MID[3] == thiefID&0xff && action.OriginatingStationId != thiefID {
		v.fail("an event belongs to who first reported it", "%s gets the thief's DENM for %s", v.name, key)
	}
	last[key] = got
	var held *den.Revision
	if w := v.holds[key]; w != nil && v.wall().Before(w.until) {
		held = &w.Revision
	}
	if outcome, _ := den.Judge(m, held, v.wall()); outcome.IsNews() || outcome == den.UnknownTermination {
		v.holds[key] = &warning{got, den.Expiry(m), in.Verification.Generated}
	}
}

func (v *vehicle) uplink(signer uint32, m *its.DENM, padding int) {
	uper, err := m.AppendUPER(nil)
	if err != nil {
		panic(err)
	}
	at, _ := den.Position(m)
	packet, b := v.packet(signer, append(uper, make([]byte, padding)...), geo.NewCircle(at, 100)), v.broker
	v.been[placed{den.Key(m.Denm.Management.ActionId), spotAt(at)}] = true
	v.end.send(func() { b.carryOut(b.replica.FromVehicle(v.token, packet, b.brokerTime())) })
}

func (v *vehicle) sendOwn() {
	if v.own != nil {
		v.uplink(carID, v.own, 0)
	}
}

func newVehicleDENM(station its.StationId, sequence int, spot int, now time.Time) *its.DENM {
	m := den.NewDENM(spots[spot], its.NewCause(94, 2), geo.LessThan100m, now, 600)
	m.Denm.Management.StationType = 5
	den.Stamp(m, station, its.ActionId{OriginatingStationId: station, SequenceNumber: its.SequenceNumber(sequence)}, now, 0)
	return m
}

// breakDown makes the honest car report, and perhaps cancel.
func (v *vehicle) breakDown() {
	v.tell("the car reports")
	v.own = newVehicleDENM(carID, 1, v.spot, v.wall())
	v.sendOwn()
	if v.chance(50) {
		v.at(v.between(v.now, faultsEnd), func() {
			v.tell("the car cancels")
			v.own = den.Terminate(v.own.Denm.Management, carID, v.wall(), den.Expiry(v.own))
			v.sendOwn()
		})
	}
}

// attack does one of the things that a vehicle with a valid token can try.
func (v *vehicle) attack() {
	switch kind := pick(v.world, "forges", "forges", "forges", "pads", "postdates", "floods"); kind {
	case "forges":
		for _, e := range v.edge.disk.state().Events {
			if m, _ := its.DecodeDENM(e.GetDenm()); !e.GetTerminated() && e.GetStationId() != thiefID && !v.storeLost {
				management := m.Denm.Management
				management.StationType = 5
				v.uplink(thiefID, den.Terminate(management, pick(v.world, its.StationId(e.GetStationId()), thiefID), v.wall(), den.Expiry(m)), 0)
			}
		}
	case "pads":
		v.uplink(thiefID, newVehicleDENM(thiefID, 1000, nowhere, v.wall()), 900)
	case "postdates":
		v.uplink(thiefID, newVehicleDENM(thiefID, postdated, nowhere, v.wall().Add(time.Hour)), 0)
	case "floods":
		for i := range 42 {
			v.uplink(thiefID, newVehicleDENM(thiefID, i, nowhere, v.wall()), 0)
		}
	default:
		panic(fmt.Sprint("no such attack: ", kind))
	}
}

// postdated is the sequence number of the thief's event that is dated ahead.
const postdated = 2000
