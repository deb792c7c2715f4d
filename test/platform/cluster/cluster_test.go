//go:build platform

// Package cluster_test runs replicas and federated edges on real NATS servers.
package cluster_test

import (
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/nats-io/nats-server/v2/server"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// TestMain lets the test binary be a NATS server, so that one can be killed like any process.
func TestMain(m *testing.M) {
	if len(os.Args) != 3 || os.Args[1] != "nats-server" {
		os.Exit(m.Run())
	}
	options, err := server.ProcessConfigFile(os.Args[2])
	var s *server.Server
	if err == nil {
		s, err = server.NewServer(options)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	s.ConfigureLogger()
	s.Start()
	s.WaitForShutdown()
}

type natsServer struct {
	*rig.Process
	url     string
	monitor rig.Site
}

func startNATS(t *testing.T, name, jetStream, more string) natsServer {
	dir, listen, monitor := t.TempDir(), testenv.FreeAddr(t), testenv.FreeAddr(t)
	config := fmt.Sprintf("server_name: %s\nlisten: %q\nhttp: %q\njetstream { store_dir: %q\n%s }\n%s\n", name, listen, monitor, dir, jetStream, more)
	path := filepath.Join(dir, "nats.conf")
	if err := os.WriteFile(path, []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	return natsServer{rig.Start(t, os.Args[0], "nats-server", path), "nats://" + listen, rig.Site(monitor)}
}

var bologna = geo.Position{Latitude: 44.50032, Longitude: 11.32107}

func hazard(id string, at geo.Position, subCause int) string {
	return fmt.Sprintf(`{"id":%q,"latitude":%v,"longitude":%v,"relevanceDistance":2,"cause":94,"subCause":%d}`, id, at.Latitude, at.Longitude, subCause)
}

// insist repeats a request as a sensor does, until the answer is no 503.
func insist(sites []rig.Site, method, path, body string) rig.Response {
	var r rig.Response
	for try, deadline := 0, time.Now().Add(time.Minute); time.Now().Before(deadline); try++ {
		if r = sites[try%len(sites)].Do(method, path, body); r.Status != 0 && r.Status != http.StatusServiceUnavailable {
			break
		}
		time.Sleep(20 * time.Millisecond)
	}
	return r
}

// vehicle holds warnings as a receiver does, and moves on to the next broker when it loses one.
type vehicle struct {
	mu      sync.Mutex
	latest  map[its.ActionId]its.TimestampIts
	live    map[its.ActionId]its.SubCauseCodeType
	current map[its.ActionId]its.TimestampIts // on this connection
}

func newVehicle(t *testing.T, filter string, brokers ...string) *vehicle {
	v := &vehicle{latest: map[its.ActionId]its.TimestampIts{}, live: map[its.ActionId]its.SubCauseCodeType{}}
	subscribed := make(chan struct{})
	first := sync.OnceFunc(func() { close(subscribed) })
	rig.Connect(t, brokers[0], func(o *paho.ClientOptions) {
		for _, broker := range brokers[1:] {
			o.AddBroker("mqtt://" + broker)
		}
		o.SetAutoReconnect(true).SetMaxReconnectInterval(100 * time.Millisecond).SetOnConnectHandler(func(c paho.Client) {
			v.mu.Lock()
			v.current = map[its.ActionId]its.TimestampIts{}
			v.mu.Unlock()
			c.Subscribe("uper/"+filter, 0, func(_ paho.Client, m paho.Message) { v.receive(t, m.Payload()) }).Wait()
			first()
		})
	})
	<-subscribed
	return v
}

func (v *vehicle) receive(t *testing.T, payload []byte) {
	m, err := its.DecodeDENM(payload)
	if err != nil {
		t.Error(err)
		return
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	action, revision := m.Denm.Management.ActionId, m.Denm.Management.ReferenceTime
	if revision <= v.current[action] {
		t.Errorf("%v: revision %d came after %d on one connection", action, revision, v.current[action])
	}
	if v.current[action] = revision; revision > v.latest[action] {
		v.latest[action] = revision
		if _, v.live[action] = m.Denm.Situation.Value.EventType.Codes(); m.Denm.Management.Termination.Present {
			delete(v.live, action)
		}
	}
}

func (v *vehicle) has(subCause int) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.Contains(slices.Collect(maps.Values(v.live)), its.SubCauseCodeType(subCause))
}

// holds returns the live warnings as "station/sequence:subCause".
func (v *vehicle) holds() map[string]bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	held := map[string]bool{}
	for action, subCause := range v.live {
		held[fmt.Sprintf("%d/%d:%d", action.OriginatingStationId, action.SequenceNumber, subCause)] = true
	}
	return held
}

func warningOf(event map[string]any, subCause any) string {
	action, _ := event["actionId"].(map[string]any)
	return fmt.Sprintf("%.0f/%.0f:%v", action["stationId"], action["sequenceNumber"], subCause)
}

func listed(t *testing.T, sites ...rig.Site) map[string]bool {
	t.Helper()
	r := insist(sites, http.MethodGet, "/v1/events", "")
	events, ok := r.JSON()["events"].([]any)
	if !ok {
		t.Fatalf("listing: %d %s", r.Status, r.Body)
	}
	live := map[string]bool{}
	for _, e := range events {
		live[warningOf(e.(map[string]any), e.(map[string]any)["subCause"])] = true
	}
	return live
}

func urls(servers []natsServer) string {
	var all []string
	for _, s := range servers {
		all = append(all, s.url)
	}
	return strings.Join(all, ",")
}
