package obu

import (
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mochi-mqtt/server/v2/listeners"

	"github.com/tilecast/tilecast/internal/station"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/station/security"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/test/testenv"
)

func heading(p geo.Position, degrees, speed float64) Fix {
	fix := At(p)
	fix.Heading, fix.Speed = degrees, speed
	return fix
}

func TestEachWarningOnceOverBothLinks(t *testing.T) {
	addr, radio, rsu := testenv.FreeAddr(t), new(wire), newRoadside(t, station.Config{})
	broker := startBroker(t, tcp(addr))
	v, warnings := run(t, func(c *Config) { c.Broker, c.Modem = addr, radio })
	moveTo(t, v, heading(middle, 90, 0))

	action, first := rsu.trigger(accidentAt(geo.Destination(middle, 80, 200), 600))
	moved := accidentAt(geo.Destination(middle, 200, 100), 600)
	rsu.must(rsu.events.Update(action, moved))
	update := rsu.packet(moved)
	ended, err := rsu.events.Cancel(action)
	rsu.must(err)
	cancel := rsu.packet(ended)
	_, other := rsu.trigger(accidentAt(geo.Destination(middle, 90, 900), 600))

	broker.publish(t, middle, first)
	warnings.await(t, 1)
	radio.hear(first)
	radio.hear(update)
	for _, packet := range [][]byte{update, first, []byte("garbage"), nil, cancel, cancel, update, other} {
		broker.publish(t, middle, packet)
	}
	warnings.await(t, 4)
	radio.hear(cancel)

	var got []string
	for _, w := range warnings.all() {
		got = append(got, fmt.Sprint(w, " ", w.Link, " ", w.Topic == topicAt(middle), " ", w.Inside))
	}
	want := []string{
		"new 7/1 accident 200 m ahead mqtt true true",
		"updated 7/1 accident 100 m behind radio false true",
		"cancelled 7/1 accident 100 m behind mqtt true true",
		"new 7/2 accident 900 m ahead mqtt true false",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	v.Move(heading(geo.Destination(middle, 90, 1000), 90, 0))
	if live := v.Warnings(); len(live) != 1 || live[0].String() != "new 7/2 accident 100 m behind" || v.Counters()["mqtt_packets_refused"] != 2 {
		t.Errorf("live: %v; counters: %v", live, v.Counters())
	}
}

func TestExpiryAndALostFix(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)))
		radio := new(wire)
		v, warnings := run(t, func(c *Config) { c.Modem = radio })
		v.Move(At(middle))
		_, packet := newRoadside(t, station.Config{}).trigger(accidentAt(middle, 30))
		radio.hear(packet)
		time.Sleep(10 * time.Second)
		v.Move(Lost())
		synctest.Wait()
		cams := len(radio.sent.all())
		time.Sleep(19 * time.Second)
		if len(warnings.all()) != 1 || cams < 10 || len(radio.sent.all()) != cams {
			t.Fatalf("%v; %d packets with a fix, %d after", warnings.all(), cams, len(radio.sent.all()))
		}
		time.Sleep(time.Minute)
		got := warnings.all()
		line, err := json.Marshal(got[len(got)-1])
		want := `{"status":"expired","time":"2026-01-01T00:00:30Z","actionId":{"stationId":7,"sequenceNumber":1},"cause":"accident","causeCode":2,"subCause":1,`
		if err != nil || len(got) != 2 || !strings.HasPrefix(string(line), want) || !strings.Contains(string(line), `"distance":null,"bearing":null,"ahead":null,"inside":null`) {
			t.Errorf("%d warnings, the last %s, %v", len(got), line, err)
		}
	})
}

func TestSubscribesBeforeItUnsubscribes(t *testing.T) {
	addr := testenv.FreeAddr(t)
	broker := startBroker(t, tcp(addr))
	v, _ := run(t, func(c *Config) { c.Broker, c.Lookahead, c.Linger = addr, 0, time.Millisecond })
	east := geo.Destination(middle, 90, 873)
	moveTo(t, v, At(middle))
	moveTo(t, v, Lost())
	v.Move(At(east)) // and no fix follows, so the linger must end by itself
	if got := broker.requests.await(t, 3); !slices.Equal(got, []string{"+" + topicAt(middle), "+" + topicAt(east), "-" + topicAt(middle)}) {
		t.Errorf("got %v", got)
	}
}

func TestComesBackWithItsPresentTiles(t *testing.T) {
	addr := testenv.FreeAddr(t)
	v, warnings := run(t, func(c *Config) { c.Broker, c.Lookahead, c.Linger = "tcp://"+addr, 0, 0 })
	testenv.Eventually(t, "a failure to connect", func() bool { return v.Counters()["mqtt_connections_failed"] > 0 })
	broker := startBroker(t, tcp(addr))
	moveTo(t, v, At(middle))
	broker.stop()
	testenv.Eventually(t, "the loss of the broker", func() bool { return !v.Connected() })
	far := geo.Destination(middle, 90, 2*873)
	v.Move(At(geo.Destination(middle, 90, 873)))
	broker = startBroker(t, tcp(addr))
	moveTo(t, v, At(far))
	_, packet := newRoadside(t, station.Config{}).trigger(accidentAt(far, 600))
	broker.publish(t, far, packet)
	warnings.await(t, 1)
	if got := broker.requests.all(); slices.Contains(got, "+"+topicAt(middle)) {
		t.Errorf("it asked for a tile that it had left: %v", got)
	}
}

func TestAsksAgainForARefusedTile(t *testing.T) {
	t.Parallel()
	addr := testenv.FreeAddr(t)
	broker := startBroker(t, tcp(addr))
	broker.refused.Store(topicAt(middle), nil)
	v, _ := run(t, func(c *Config) { c.Broker = addr })
	v.Move(At(middle))
	testenv.Eventually(t, "the refusal", func() bool { return v.Counters()["mqtt_subscriptions_refused"] > 0 })
	broker.refused.Clear()
	moveTo(t, v, At(middle))
	if counters := v.Counters(); counters["mqtt_subscriptions"] != 1 {
		t.Errorf("settled with %v", counters)
	}
}

func TestTLSAndWebSocket(t *testing.T) {
	donor := httptest.NewTLSServer(nil) // for its certificate
	defer donor.Close()
	server, client := &tls.Config{Certificates: donor.TLS.Certificates}, donor.Client().Transport.(*http.Transport).TLSClientConfig
	for scheme, listen := range map[string]func(string) listeners.Listener{
		"mqtts": func(a string) listeners.Listener {
			return listeners.NewTCP(listeners.Config{ID: "a", Address: a, TLSConfig: server})
		},
		"ws": func(a string) listeners.Listener {
			return listeners.NewWebsocket(listeners.Config{ID: "a", Address: a})
		},
		"wss": func(a string) listeners.Listener {
			return listeners.NewWebsocket(listeners.Config{ID: "a", Address: a, TLSConfig: server})
		},
	} {
		t.Run(scheme, func(t *testing.T) {
			addr := testenv.FreeAddr(t)
			broker := startBroker(t, listen(addr))
			v, warnings := run(t, func(c *Config) { c.Broker, c.TLS = scheme+"://"+addr, client })
			moveTo(t, v, At(middle))
			_, packet := newRoadside(t, station.Config{}).trigger(accidentAt(middle, 600))
			broker.publish(t, middle, packet)
			warnings.await(t, 1)
			if scheme != "ws" {
				stranger, _ := run(t, func(c *Config) { c.Broker = scheme + "://" + addr })
				testenv.Eventually(t, "the refusal of an unknown certificate", func() bool { return stranger.Counters()["mqtt_connections_failed"] > 0 })
			}
		})
	}
}

func TestUplinkCarriesCAMsAndReports(t *testing.T) {
	addr := testenv.FreeAddr(t)
	v, own := run(t, func(c *Config) { c.Broker, c.Token, c.StationID = addr, "secret", 42 })
	v.Move(At(middle))
	id, err := v.Report(Hazard{Cause: 94, Relevance: geo.LessThan200m}) // while the broker is away
	if err != nil {
		t.Fatal(err)
	}
	broker := startBroker(t, tcp(addr))
	var heard list[station.Warning]
	rsu := newRoadside(t, station.Config{OnWarning: heard.add})
	passed := 0
	passOn := func(what string, holds func() bool) {
		testenv.Eventually(t, what, func() bool {
			for _, packet := range broker.uplink.all()[passed:] {
				_, err := rsu.station.Accept(packet)
				rsu.must(err)
				broker.publish(t, middle, packet)
				passed++
			}
			return holds()
		})
	}
	passOn("a CAM and the DENM", func() bool { return rsu.station.State().Stations == 1 && len(heard.all()) == 1 })
	rsu.must(v.Update(id, Hazard{Cause: 2}))
	v.Move(Lost())
	rsu.must(v.Cancel(id))
	passOn("the cancellation", func() bool { return len(heard.all()) == 3 })
	if got := heard.all(); got[0].Action != id.action() || id.StationID != 42 || got[0].Area.A != 200 || got[1].Outcome != "updated" || got[2].Outcome != "cancelled" {
		t.Errorf("the roadside heard %+v", got)
	}
	_, packet := rsu.trigger(accidentAt(middle, 600))
	broker.publish(t, middle, packet)
	if got := own.await(t, 1); got[0].ActionID.StationID != 7 {
		t.Errorf("the vehicle was warned of its own hazard: %v", got)
	}
}

func TestVerificationPolicy(t *testing.T) {
	ours, theirs := t.TempDir(), t.TempDir()
	packets := make([][]byte, 3)
	events := den.NewOriginator(7, 1, nil)
	for i, dir := range []string{"", theirs, ours} {
		if dir != "" {
			if _, err := security.InitLab(dir, security.TicketRequest{}, time.Now().Add(-time.Hour)); err != nil {
				t.Fatal(err)
			}
		}
		keys, err := security.Load(t.Context(), security.Config{Dir: dir})
		if err != nil {
			t.Fatal(err)
		}
		rsu := newRoadside(t, station.Config{Signer: keys.Signer()})
		rsu.events = events
		_, packets[i] = rsu.trigger(accidentAt(middle, 600))
	}
	for pki, want := range map[[2]string][]string{
		{"", ""}:         {"unsigned", "unverified", "unverified"},
		{ours, ""}:       {"verified"},
		{ours, "report"}: {"unsigned", "refused", "verified"},
	} {
		addr := testenv.FreeAddr(t)
		broker := startBroker(t, tcp(addr))
		v, warnings := run(t, func(c *Config) { c.Broker, c.Token, c.PKI = addr, "secret", PKI{Dir: pki[0], Policy: pki[1]} })
		moveTo(t, v, At(middle))
		for _, packet := range packets {
			broker.publish(t, middle, packet)
		}
		var got []string
		for _, w := range warnings.await(t, len(want)) {
			got = append(got, w.Trust)
		}
		var cam geonet.Packet
		if err := cam.UnmarshalBinary(broker.uplink.await(t, 1)[0]); err != nil || cam.Basic.Secured != (pki[0] != "") || !slices.Equal(got, want) {
			t.Errorf("%q: warnings %v, want %v; its CAM is signed: %v, %v", pki, got, want, cam.Basic.Secured, err)
		}
	}
}

func TestAWrongTokenEndsTheRun(t *testing.T) {
	cfg := Defaults()
	cfg.Broker, cfg.Token = testenv.FreeAddr(t), "hunter2"
	startBroker(t, tcp(cfg.Broker))
	v, err := New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	if err := v.Run(t.Context()); err == nil || !strings.Contains(err.Error(), "token") || strings.Contains(err.Error(), cfg.Token) {
		t.Errorf("got %v", err)
	}
	if err := v.Settle(t.Context()); !errors.Is(err, ErrClosed) {
		t.Errorf("Settle: %v", err)
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	for want, spoil := range map[string]func(*Config){
		"needs a broker": func(c *Config) { c.Broker = "" },
		"mqtt://":        func(c *Config) { c.Broker = "http://user:hunter2@localhost" },
		"zoom":           func(c *Config) { c.Zoom = 23 },
		"margin":         func(c *Config) { c.Margin = math.NaN() },
		"linger":         func(c *Config) { c.Linger = -1 },
		"ocb://":         func(c *Config) { c.Radio = "wlan0" },
	} {
		cfg := Defaults()
		cfg.Broker = "localhost"
		spoil(&cfg)
		if _, err := New(cfg); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %v", want, err)
		}
	}
	v, _ := run(t, func(c *Config) { c.Modem = new(wire) })
	for want, hazard := range map[string]Hazard{
		"no fix": {}, "validity": {Position: &middle, Validity: time.Millisecond}, "cause": {Position: &middle, Cause: its.MaxCause + 1},
	} {
		if _, err := v.Report(hazard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", want, err)
		}
	}
}
