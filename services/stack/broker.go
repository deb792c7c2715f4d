package stack

import (
	"context"
	"crypto/rand"
	"errors"
	"strconv"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/bus"
	"github.com/tilecast/tilecast/internal/service/payload"
	"github.com/tilecast/tilecast/internal/station/gndata"
	"github.com/tilecast/tilecast/internal/wire/topic"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/events"
)

// publisher is how geocasts reach the broker on one connection. It is called
// under the leader's lock, and sees to it that the machine gets its receipts.
type publisher interface{ publish(*pb.Geocast) }

// prepareClients makes the leader's two connections to the broker.
func (l *leader) prepareClients() (err error) {
	config := bus.Config{URL: l.Broker, Password: l.ServicePassword, TLS: l.TLS, Log: l.Log}
	traffic, warnings := config, config
	traffic.Name, traffic.Topics = "station", map[string]func([]byte){
		topic.StatusAsk: l.onStatusAsk,
		topic.GNRequest: func(request []byte) { l.tell(l.traffic, topic.GNConfirm, gndata.Serve(l.station.Router, request)) },
	}
	warnings.Name, warnings.Topics = "stack", map[string]func([]byte){topic.Data: l.onRequest, topic.Query: l.onQuery}
	if l.Publish == "topics" {
		traffic.Topics[topic.Uplink] = l.onBareUplink
		warnings.Connected = func(ctx context.Context) error { return l.serve(ctx, "topics", newTilePublisher(ctx, l)) }
	} else {
		g := &geocastBroker{leader: l, config: config, name: rand.Text()[:10], probed: make(chan uint64, 16)}
		traffic.Topics[topic.StackUplink] = l.onUplink
		warnings.Topics[topic.ReceiptPrefix+g.name+"/+"], warnings.Connected = g.onReceipt, g.connected
	}
	if l.traffic, err = bus.New(traffic); err == nil {
		l.warnings, err = bus.New(warnings)
	}
	return err
}

// serve tells the machine of a connection, and of its end.
func (l *leader) serve(connection context.Context, sender string, p publisher) error {
	l.step(func(now events.Time) {
		l.publisher = p
		l.machine.Connected(now, sender)
	})
	<-connection.Done()
	l.step(func(now events.Time) {
		if l.publisher == p { // else the next connection was quicker
			l.machine.Disconnected(now)
		}
	})
	return nil
}

// tell publishes a message that nobody acknowledges.
func (l *leader) tell(client *bus.Client, name string, payload []byte) {
	if client.Publish(name, payload) != nil {
		l.metrics.drop("broker_unreachable")
	}
}

// geocastBroker is a broker that knows geography, and gets each warning once, with its area.
type geocastBroker struct {
	*leader
	config bus.Config
	// name and a connection's number make a sender.
	name        string
	connections atomic.Uint64
	// probed gets the serial of each receipt that is part of a probe.
	probed chan uint64
}

// The serials of a probe, far from those of the machine.
const probeHeartbeat, probeEcho = 1 << 62, 1<<62 + 1

func (g *geocastBroker) onReceipt(message []byte) {
	r := new(pb.Receipt)
	if proto.Unmarshal(message, r) != nil {
		g.metrics.drop("invalid_receipt")
	} else if r.GetSerial() < probeHeartbeat {
		g.step(func(now events.Time) { g.machine.Receipt(now, r) })
	} else if len(g.probed) < cap(g.probed) {
		g.probed <- r.GetSerial()
	}
}

func (g *geocastBroker) connected(ctx context.Context) error {
	sender := g.name + "/" + strconv.FormatUint(g.connections.Add(1), 10)
	receipts, err := g.probe(ctx, sender+"-probe")
	if err != nil {
		return err
	}
	if receipts {
		return g.serve(ctx, sender, &geocaster{g.leader})
	}
	g.Log.Warn("the broker is of an earlier release: until it is upgraded it gives no receipts, and does not say whose a vehicle's report is")
	config := g.config
	config.Name, config.Topics = "uplink", map[string]func([]byte){topic.Uplink: g.onBareUplink}
	uplink, err := bus.New(config)
	if err != nil {
		return err
	}
	go uplink.Run(ctx)
	for uplink.Err() != nil { // or the stack would be ready before it hears vehicles
		if !clock.Sleep(ctx, 5*time.Millisecond) {
			return nil
		}
	}
	return g.serve(ctx, sender, &earlierGeocaster{g.leader})
}

// probe reports whether the broker gives receipts. It asks for one, and then
// publishes on the same topic itself: the broker keeps the order of the two.
func (g *geocastBroker) probe(ctx context.Context, sender string) (bool, error) {
	for len(g.probed) > 0 { // from the connection before
		<-g.probed
	}
	ask, _ := proto.Marshal(&pb.Geocast{Sender: sender, Serial: probeHeartbeat, Term: g.term, NowStored: []*pb.Revision{{}}})
	echo, _ := proto.Marshal(&pb.Receipt{Serial: probeEcho})
	if err := errors.Join(g.warnings.Publish(topic.Geocast, ask), g.warnings.Publish(topic.ReceiptPrefix+sender, echo)); err != nil {
		return false, err
	}
	select {
	case first := <-g.probed:
		return first == probeHeartbeat, nil
	case <-ctx.Done():
		return false, ctx.Err()
	}
}

// encode adds the JSON payloads, which are not kept: they would be a third of an
// event's memory, and take microseconds to write.
func encode(g *pb.Geocast) ([]byte, error) {
	if err := payload.AddJSON(g); err != nil {
		return nil, err
	}
	return proto.Marshal(g)
}

type geocaster struct{ *leader }

func (p *geocaster) publish(g *pb.Geocast) {
	message, err := encode(g)
	if err != nil {
		p.confirm(g, func(context.Context) error { return err })
		return
	}
	p.tell(p.warnings, topic.Geocast, message)
}

// earlierGeocaster takes a PUBACK for a receipt.
type earlierGeocaster struct{ *leader }

func (p *earlierGeocaster) publish(g *pb.Geocast) {
	message, err := encode(g)
	if err != nil || g.GetKey() == "" && g.GetTerm() == 0 { // that broker refuses a heartbeat without a term
		p.confirm(g, func(context.Context) error { return err })
		return
	}
	p.confirm(g, p.warnings.Confirm(topic.Geocast, message))
}

// confirm gives the machine the receipt that the broker does not.
func (l *leader) confirm(g *pb.Geocast, sent bus.Receipt) {
	if g.GetSerial() == 0 {
		return
	}
	go func() {
		receipt := &pb.Receipt{Serial: g.GetSerial()}
		if err := sent(l.ctx); err != nil {
			receipt.Refusal = err.Error()
		}
		l.step(func(now events.Time) { l.machine.Receipt(now, receipt) })
	}()
}
