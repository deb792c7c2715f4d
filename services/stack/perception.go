package stack

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/bus"
	"github.com/tilecast/tilecast/internal/station/cp"
	"github.com/tilecast/tilecast/internal/station/ldm"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/internal/wire/topic"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/its/cpm"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/events"
)

// maxRelaying is how many of other stations' CPMs may wait for the broker.
const maxRelaying = 64

// perception sends sensors' objects as CPMs, and relays those of other stations.
// It shares no lock, connection or goroutine with warnings, and stores nothing.
type perception struct {
	leader   *leader
	bus      *bus.Client
	relaying chan foreignCPM

	mu      sync.Mutex
	service *cp.Service
	next    alarm // for a frame that came too soon after the one before
	message cpm.Message
}

type foreignCPM struct {
	objects []ldm.Object
	packet  router.Indication
}

func (l *leader) preparePerception() (err error) {
	p := &perception{leader: l, relaying: make(chan foreignCPM, maxRelaying)}
	l.perception = p
	p.bus, err = bus.New(bus.Config{
		URL: l.Broker, Password: l.ServicePassword, TLS: l.TLS, Log: l.Log,
		Name: "perception", Topics: map[string]func([]byte){topic.Objects: p.onFrame},
	})
	return err
}

// run serves until the term ends. The station is there by now.
func (p *perception) run(ctx context.Context) {
	p.mu.Lock()
	p.service = cp.New(its.StationId(p.leader.id), p.leader.station.MIB().MaxSDU, rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())))
	p.mu.Unlock()
	var connection sync.WaitGroup
	defer connection.Wait()
	connection.Go(func() { p.bus.Run(ctx) })
	for {
		select {
		case heard := <-p.relaying:
			p.relay(heard)
		case <-ctx.Done():
			return
		}
	}
}

func (p *perception) onFrame(message []byte) {
	var f pb.ObjectFrame
	if proto.Unmarshal(message, &f) != nil {
		p.leader.metrics.drop("invalid_frame")
		return
	}
	ack := &pb.Ack{RequestId: f.GetRequestId(), Ok: new(true), Time: p.leader.Clock.Now().UnixMicro()}
	if outcome, err := p.take(frameOf(&f)); err != nil {
		ack.Ok, ack.Outcome, ack.Error = new(false), outcome, err.Error()
	}
	if answer, err := proto.Marshal(ack); err == nil && f.GetReplyTo() != "" {
		p.leader.tell(p.bus, topic.ObjectAckPrefix+f.GetReplyTo(), answer)
	}
}

func frameOf(f *pb.ObjectFrame) *cp.Frame {
	frame := &cp.Frame{
		Sensor: f.GetSensor(), Origin: geo.Position{Latitude: f.GetLatitude(), Longitude: f.GetLongitude()},
		Measured: time.UnixMicro(f.GetMeasuredAt()), Objects: make([]cp.Object, len(f.GetObjects())),
		SensorTime: its.Optional[time.Duration]{Value: time.Duration(f.GetSensorTime()) * time.Microsecond, Present: f.SensorTime != nil},
	}
	for i, o := range f.GetObjects() {
		frame.Objects[i] = cp.Object{
			ID: o.GetId(), Class: its.TrafficParticipantType(o.GetClass()), X: float64(o.GetX()), Y: float64(o.GetY()),
			VX: float64(o.GetVx()), VY: float64(o.GetVy()), Length: float64(o.GetLength()), Width: float64(o.GetWidth()), Heading: float64(o.GetHeading()),
		}
	}
	return frame
}

func (p *perception) take(f *cp.Frame) (pb.Ack_Outcome, error) {
	if err := f.Validate(); err != nil {
		p.leader.metrics.drop("invalid_frame")
		return pb.Ack_INVALID, err
	}
	if err := f.CheckAge(p.leader.Clock.Now()); err != nil {
		if p.leader.metrics.drop("stale_frame"); !f.SensorTime.Present {
			return pb.Ack_UNAVAILABLE, errors.New("the frame reached the stack too late, or the clocks of the V2X app and the stack differ")
		}
		return pb.Ack_INVALID, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.service.Put(f, clock.Monotonic(p.leader.Clock)); errors.Is(err, cp.ErrSources) {
		return pb.Ack_LIMIT, err
	} else if err != nil {
		return pb.Ack_INVALID, err
	}
	return pb.Ack_UNAVAILABLE, p.sendDue()
}

// sendDue sends what is due by network and then by radio, and puts it in the LDM. Its
// error is the network's. The caller holds mu.
func (p *perception) sendDue() (err error) {
	l, now := p.leader, clock.Monotonic(p.leader.Clock)
	if l.ctx.Err() != nil {
		return errors.New("this stack no longer leads")
	}
	batches, wait, waiting := p.service.Generate(cp.Network, now, 0)
	for _, batch := range batches {
		err = errors.Join(err, p.publishOwn(batch))
	}
	if l.link != nil {
		forRadio, radioWait, radioWaiting := p.service.Generate(cp.Radio, now, l.station.Congestion().Interval)
		for _, batch := range forRadio {
			for i := range batch.CPMs {
				_ = l.station.Send(p.request(batch, i)) // the router counts a refusal
			}
		}
		wait, waiting = min(wait, radioWait), waiting || radioWaiting
	}
	for _, batch := range batches {
		for _, uper := range batch.CPMs {
			if p.message.Decode(uper) == nil {
				l.station.LDM.Objects.Add(&p.message, ldm.Origin{Own: true})
			}
		}
	}
	if waiting {
		p.next.set(l.Clock, now+wait, func() {
			p.mu.Lock()
			defer p.mu.Unlock()
			p.next.timer = nil
			_ = p.sendDue() // counted
		})
	}
	return err
}

// request sends one CPM of a batch. A stack with no position sends from the sensor's.
func (p *perception) request(batch cp.Batch, i int) router.Request {
	request := cp.Broadcast(batch.CPMs[i])
	request.Key = fmt.Sprint("cpm ", batch.Source, " ", i)
	if p.leader.Position == nil {
		request.Source = &batch.Area.Center
	}
	return request
}

func (p *perception) publishOwn(batch cp.Batch) error {
	var segments []*pb.PerceptionSegment
	for i, uper := range batch.CPMs {
		packet, err := p.leader.station.Build(p.request(batch, i))
		if err != nil { // the router has counted why
			return fmt.Errorf("the objects were not sent: %w", err)
		}
		segments = append(segments, &pb.PerceptionSegment{Geonetworking: packet, Uper: uper})
	}
	return p.publish(batch.Source, batch.Area, segments)
}

func (p *perception) publish(source string, area geo.Area, segments []*pb.PerceptionSegment) error {
	where, zoom := place.FromArea(area), p.leader.Settings.Get().Zoom
	if p.leader.Publish != "topics" {
		message, _ := proto.Marshal(&pb.Perception{Source: source, Area: where, Segments: segments, Zoom: uint32(zoom)}) // its text is ASCII
		p.leader.tell(p.bus, topic.Perception, message)
		return nil
	}
	tiles, err := tilesOf([]*pb.Place{{Area: where}}, zoom)
	if err != nil {
		p.leader.metrics.drop("not_published_on_tiles")
	}
	for _, segment := range segments {
		var m cpm.Message
		_ = m.Decode(segment.GetUper()) // it was made or read here
		jer, _ := m.AppendJER(nil)
		for _, tile := range tiles {
			name := string(tile.AppendPath([]byte(topic.CPMRoot)))
			p.leader.tell(p.bus, name, segment.GetGeonetworking())
			p.leader.tell(p.bus, "json/"+name, jer)
		}
	}
	return err
}

// takes refuses a vehicle's CPM whose objects all lie outside the edge's region.
func (p *perception) takes(m *cpm.Message, in *router.Indication) bool {
	outside := false
	for o, placed := range cp.Objects(m) {
		if in.Radio || placed && events.InRegion(p.leader.region, o.Position) {
			return true
		}
		outside = outside || placed
	}
	if outside {
		p.leader.metrics.drop("cpm_outside_region")
	}
	return !outside
}

// onForeign takes another station's CPM that was news to the LDM, so that one which
// comes twice is relayed once. It never holds up the radio.
func (p *perception) onForeign(objects []ldm.Object, in router.Indication) {
	if in.Radio && !p.leader.relaysRadio() || objects[0].Station == p.leader.id {
		return
	}
	select {
	case p.relaying <- foreignCPM{objects, in}:
	default:
		p.leader.metrics.drop("cpm_relay_queue_full")
	}
}

// relay gives the broker a foreign CPM with its bytes unchanged.
func (p *perception) relay(heard foreignCPM) {
	positions := make([]geo.Position, len(heard.objects))
	for i, o := range heard.objects {
		positions[i] = o.Position
	}
	// For a slow vehicle it takes the place of an earlier one that begins with the same object.
	source := fmt.Sprint(heard.objects[0].Station, " object ", heard.objects[0].ID)
	segment := &pb.PerceptionSegment{Geonetworking: heard.packet.Raw, Uper: heard.packet.Payload}
	_ = p.publish(source, cp.AreaAround(positions), []*pb.PerceptionSegment{segment}) // counted
}

func (p *perception) counters() map[string]uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.service == nil {
		return nil
	}
	return maps.Clone(p.service.Counters())
}
