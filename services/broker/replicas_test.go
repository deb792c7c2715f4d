package broker_test

import (
	"fmt"
	"net"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"google.golang.org/protobuf/proto"

	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/broker"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

func startNATS(t *testing.T, options server.Options) *server.Server {
	options.Host, options.Port, options.NoSigs, options.StoreDir = "127.0.0.1", -1, true, t.TempDir()
	s, err := server.NewServer(&options)
	must(t, err)
	s.Start()
	t.Cleanup(func() { s.Shutdown(); s.WaitForShutdown() })
	testenv.Eventually(t, "NATS listens", func() bool { return s.ReadyForConnections(time.Second) })
	return s
}

// makeStore makes the stream that a stack would.
func makeStore(t *testing.T, s *server.Server) *nats.Conn {
	conn, err := nats.Connect(s.ClientURL())
	must(t, err)
	t.Cleanup(conn.Close)
	_, err = conn.Request("$JS.API.STREAM.CREATE.TILECAST_default", []byte(`{"name":"TILECAST_default","subjects":["tilecast.edge.default.state.>"]}`), time.Minute)
	must(t, err)
	return conn
}

func onNATS(address string) func(*broker.Config) {
	return func(cfg *broker.Config) { cfg.NATS, cfg.Clock = "nats://"+address, nil }
}

// relay is a network that can be cut. While it is, bytes wait and nobody is told.
type relay struct {
	address string
	cut     sync.RWMutex
}

func startRelay(t *testing.T, to string) *relay {
	r := &relay{}
	r.address = rig.Forward(t, func() (net.Conn, error) {
		far, err := net.Dial("tcp", to)
		return gated{far, &r.cut}, err
	})
	return r
}

// gated holds back the bytes of both directions while the relay is cut.
type gated struct {
	net.Conn
	cut *sync.RWMutex
}

func (g gated) wait() {
	g.cut.RLock()
	g.cut.RUnlock() //nolint:staticcheck // it only waits
}

func (g gated) Read(b []byte) (int, error) {
	n, err := g.Conn.Read(b)
	if n > 0 {
		g.wait()
	}
	return n, err
}

func (g gated) Write(b []byte) (int, error) {
	g.wait()
	return g.Conn.Write(b)
}

// lead sends a leader's heartbeats, and calls also with each.
func (f *fixture) lead(term uint64, also func()) {
	heartbeat, _ := proto.Marshal(&pb.Geocast{Sender: "stack", Term: term})
	var beating sync.WaitGroup
	beating.Go(func() {
		for ; f.t.Context().Err() == nil; time.Sleep(250 * time.Millisecond) {
			f.stack.Paho.Publish("geocast", 0, false, heartbeat)
			also()
		}
	})
	f.t.Cleanup(beating.Wait)
}

// testDeafReplica cuts b off from a, where the leader is.
func testDeafReplica(t *testing.T, a, b *fixture, network *relay) {
	car := rig.Dial(t, b.mqtt, 5)
	_, err := car.Subscribe(0, "denm/#")
	must(t, err)
	a.cast("old", 1, bologna, "old")
	_, err = car.Await(packets.Publish)
	must(t, err)

	network.cut.Lock()
	reconnect := sync.OnceFunc(network.cut.Unlock)
	defer reconnect()
	a.cast("old", 2, bologna, "cancelled", cancellation)
	a.cast("new", 1, bologna, "new")
	if _, err := car.Await(packets.Publish); err == nil || !strings.Contains(err.Error(), "cut_off") {
		t.Errorf("the vehicle is told %v", err)
	}
	if _, err := rig.TryDial(b.mqtt, 5); err == nil || !strings.Contains(err.Error(), "cut_off") || b.Ready() || !a.Ready() {
		t.Errorf("a newcomer is told %v; ready: %v and %v", err, a.Ready(), b.Ready())
	}
	reconnect()
	b.AwaitReady(t)
	back := b.vehicle("denm/#")
	back.Await(2)
	has(t, "a vehicle that comes back", back, "cancelled", "new")
}

func TestAReplicaThatLosesItsLinkSendsItsVehiclesAway(t *testing.T) {
	t.Parallel()
	address := startNATS(t, server.Options{JetStream: true}).Addr().String()
	network := startRelay(t, address)
	testDeafReplica(t, run(t, onNATS(address)), run(t, onNATS(network.address)), network)
}

// The replica's own NATS server answers all along. It is a leaf of the one that has the store, if any has.
func TestAReplicaThatIsCutOffBehindItsServerSendsItsVehiclesAway(t *testing.T) {
	for name, term := range map[string]uint64{"with JetStream": 1, "without": 0} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			leaves := testenv.FreeAddr(t)
			port, _ := net.ResolveTCPAddr("tcp", leaves)
			hub := startNATS(t, server.Options{JetStream: term != 0, LeafNode: server.LeafNodeOpts{Host: "127.0.0.1", Port: port.Port, NoAdvertise: true}})
			if term != 0 {
				makeStore(t, hub)
			}
			network := startRelay(t, leaves)
			leaf := startNATS(t, server.Options{LeafNode: server.LeafNodeOpts{
				Remotes: []*server.RemoteLeafOpts{{URLs: []*url.URL{{Scheme: "nats", Host: network.address}}}},
			}})
			a, b := run(t, onNATS(hub.Addr().String())), run(t, onNATS(leaf.Addr().String()))
			watcher := rig.Connect(t, b.mqtt, rig.AsService)
			watcher.Subscribe("geocast", 0)
			a.lead(term, func() {})
			watcher.Await(3)
			testDeafReplica(t, a, b, network)
		})
	}
}

func TestAReplicaThatSeesALeaderWriteAndDoesNotHearItIsCutOff(t *testing.T) {
	t.Parallel()
	s := startNATS(t, server.Options{JetStream: true})
	conn := makeStore(t, s)
	head, _ := proto.Marshal(&pb.StoreHead{Term: 1, HasBroker: true})
	f := run(t, onNATS(s.Addr().String()))
	run(t).lead(1, func() { _ = conn.Publish("tilecast.edge.default.state.head", head) })
	testenv.Eventually(t, "it says why it is not ready", func() bool { return strings.Contains(f.Do("GET", "/readyz", "").Body, "does not hear") })
}

func TestWhatReplicasShare(t *testing.T) {
	t.Parallel()
	s := startNATS(t, server.Options{MaxPayload: 16 << 10})
	tokens, logins := vehicleTokens(t, "car")
	a, b := run(t, tokens, onNATS(s.Addr().String())), run(t, tokens, onNATS(s.Addr().String()))

	t.Run("a bad or large item stops no other", func(t *testing.T) {
		conn, err := nats.Connect(s.ClientURL())
		must(t, err)
		defer conn.Close()
		wildcard, _ := proto.Marshal(&pb.SharedPublish{Topic: "#"})
		for subject, body := range map[string][]byte{"mqtt": wildcard, "brokers.hello": []byte("rubbish")} {
			must(t, conn.Publish("tilecast.edge.default."+subject, body))
		}
		c, large := b.vehicle("denm/#"), strings.Repeat("large", 10_000)
		a.stack.Publish("stack/data", []byte(large))
		a.cast("large", 1, bologna, large)
		a.cast("small", 1, bologna, "small")
		c.Await(2)
		has(t, "a vehicle at the other replica", c, large, "small")
		for f, reason := range map[*fixture]string{a: "nats_max_payload", b: "invalid_shared_publish"} {
			testenv.Eventually(t, reason+" is counted", func() bool { return f.Metric(fmt.Sprintf("tilecast_broker_dropped_total{reason=%q}", reason)) == 1 })
		}
	})

	t.Run("objects", func(t *testing.T) {
		c := rig.Dial(t, b.mqtt, 5, logins["car"])
		_, err := c.Subscribe(0, "cpm/#")
		must(t, err)
		a.perceive("lidar", "pedestrian")
		if pk, err := c.Next(); err != nil || string(pk.Payload) != "pedestrian" {
			t.Errorf("got %q, %v", pk.Payload, err)
		}
	})

	t.Run("a report waits for the stack, at every replica", func(t *testing.T) {
		waiting := func(n float64) func() bool {
			return func() bool {
				return a.Metric("tilecast_broker_uplinks_waiting") == n && b.Metric("tilecast_broker_uplinks_waiting") == n
			}
		}
		older := rig.Connect(t, a.mqtt, rig.AsService)
		older.Subscribe("uplink", 0)
		_, err := rig.Dial(t, b.mqtt, 5, logins["car"]).Publish("uplink", report(1))
		must(t, err)
		testenv.Eventually(t, "both hold it", waiting(1))
		older.Await(1)
		a.stack.Subscribe("stack/uplink", 0)
		a.publish("geocast", &pb.Geocast{Sender: "stack"})
		u := uplinkOf(t, a.stack.Await(1)[0])
		if u.Token != "car" || string(u.Packet) != string(report(1)) {
			t.Errorf("got %v", u)
		}
		testenv.Eventually(t, "both let it go", func() bool {
			a.publish("stack/uplink/ack", &pb.UplinkAck{Ids: []string{u.Id}})
			return waiting(0)()
		})
		has(t, "an older stack", older, string(report(1)))
	})
}
