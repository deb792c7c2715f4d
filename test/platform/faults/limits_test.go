//go:build platform && linux

package faults

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
	"golang.org/x/sys/unix"

	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

var asService = rig.Login("service", rig.Password)

// cappedEdge is an edge that the kernel ends past 512 MB of memory or 30 s of
// CPU, which unlike the time of day does not depend on what else is running.
func cappedEdge(t *testing.T, args ...string) *rig.Edge {
	e := rig.StartEdge(t, args...)
	for resource, most := range map[int]uint64{unix.RLIMIT_DATA: 512 << 20, unix.RLIMIT_CPU: 30} {
		check(t, unix.Prlimit(e.Process.PID(), resource, &unix.Rlimit{Cur: most, Max: most}, nil))
	}
	t.Cleanup(func() {
		if e.Process.Exited() {
			t.Error("the edge did not last")
		}
	})
	return e
}

func withArea(id, area string) string {
	return fmt.Sprintf(`{"id":%q,"latitude":44.50032,"longitude":11.32107,"cause":94,"area":%s}`, id, area)
}

// polygon has so many positions, on a jagged ring round the junction.
func polygon(positions int) string {
	ring := make([]string, positions)
	for i := range ring {
		corner := i % (positions - 1)
		p := geo.Destination(junction, 360*float64(corner)/float64(positions-1), 5000+100*float64(corner%2))
		ring[i] = fmt.Sprintf("[%.6f,%.6f]", p.Longitude, p.Latitude)
	}
	return `{"type":"Polygon","coordinates":[[` + strings.Join(ring, ",") + `]]}`
}

// tileFilter is the nth of the zoom 8 tiles of the far south-east.
func tileFilter(n int) string {
	filter := "denm/3/3"
	for range 6 {
		filter, n = fmt.Sprintf("%s/%d", filter, n%4), n/4
	}
	return filter
}

func TestLimitsOfARequest(t *testing.T) {
	t.Parallel()
	e := cappedEdge(t, "--max-events", "6")
	padded := func(size int) string {
		return report("padded", 0, 600) + strings.Repeat(" ", size-len(report("padded", 0, 600)))
	}
	trace := func(id string, points int) string {
		return withArea(id, `{"shape":"circle","radius":50},"trace":[`+strings.Repeat("[11.321,44.5],", points-1)+"[11.321,44.5]]")
	}
	for _, c := range []struct {
		path, body string
		status     int
		names      string
	}{
		{"/v1/events", padded(1 << 20), 201, ""},
		{"/v1/events", padded(1<<20 + 1), 413, "1048576"},
		{"/v1/cover", padded(1<<20 + 1), 413, "1048576"},
		{"/v1/events", withArea("deep", strings.Repeat("[", 400_000)+strings.Repeat("]", 400_000)), 400, "16 levels"},
		{"/v1/events", withArea("jagged", polygon(20000)), 201, ""},
		{"/v1/events", withArea("jagged", polygon(20001)), 422, "20000"},
		{"/v1/events", withArea("wide", `{"shape":"circle","radius":65535}`), 201, ""},
		{"/v1/events", withArea("wide", `{"shape":"circle","radius":65536}`), 422, "65535"},
		{"/v1/events", withArea("wide", `{"shape":"circle","radius":1e300}`), 422, "500000"},
		{"/v1/events", withArea("road", `{"type":"LineString","coordinates":[[11.3,44.5],[11.4,44.5]],"width":2001}`), 422, "2000"},
		{"/v1/cover", `{"latitude":44.5,"longitude":11.3,"zoom":22,"area":{"shape":"circle","radius":500000}}`, 422, "100000"},
		{"/v1/cover", `{"latitude":85,"longitude":11.3,"zoom":22,"compact":true,"area":{"shape":"circle","radius":500000}}`, 422, "100000"},
		{"/v1/events", trace("trace", 40), 201, ""},
		{"/v1/events", trace("trace", 41), 422, "holds 40"},
		{"/v1/events", trace("trace", 70_000), 422, "holds 40"},
		{"/v1/events", report(strings.Repeat("i", 128), 0, 600), 201, ""},
		{"/v1/events", report(strings.Repeat("i", 129), 0, 600), 400, "128"},
		{"/v1/events", report("day", 0, 86400), 201, ""},
		{"/v1/events", report("day", 0, 86401), 400, "86400"},
		{"/v1/events", report("seventh", 0, 600), 429, "max-events"},
		{"/v1/events", report("day", 100, 600), 200, ""}, // a full table still takes updates
	} {
		r := e.Do(http.MethodPost, c.path, c.body)
		for tries := 0; r.Status == http.StatusServiceUnavailable && tries < 5; tries++ { // the largest can outlast the stack's 2 s on a busy machine
			if r = e.Do(http.MethodPost, c.path, c.body); r.Status == http.StatusOK {
				r.Status = http.StatusCreated
			}
		}
		if r.Status != c.status || !strings.Contains(strings.ReplaceAll(r.Body, ",", ""), c.names) {
			t.Errorf("%s %.120s: got %d %.300s, want %d naming %q", c.path, c.body, r.Status, r.Body, c.status, c.names)
		}
	}
	e.Expect(t, http.StatusOK, http.MethodDelete, "/v1/events/day", "")
	e.Expect(t, http.StatusRequestHeaderFieldsTooLarge, http.MethodGet, "/healthz", "", "Padding", strings.Repeat("x", 48<<10))
}

// fill gives a sensor a multiple of 128 events, by way of stack/data, where no rate holds.
func fill(t *testing.T, e *rig.Edge, sensor string, events int) {
	w := rig.Dial(t, e.MQTT, 5, asService)
	defer w.Close()
	_, err := w.Subscribe(0, "stack/ack")
	check(t, err)
	request := fmt.Appendf(nil, `{"sensor":%q,"situationContainer":{"eventType":{"causeCode":94}},`+
		`"managementContainer":{"eventPosition":{"latitude":445003200,"longitude":113210700},"relevanceDistance":0}}`, sensor)
	for range events / 128 {
		for range 128 {
			check(t, w.Send(packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Publish}, TopicName: "stack/data", Payload: request}))
		}
		for range 128 {
			_, err := w.Await(packets.Publish)
			check(t, err)
		}
	}
}

func TestLimitOfTheSequenceNumbers(t *testing.T) {
	t.Parallel()
	e := rig.StartEdge(t, "--log-level", "error")
	fill(t, e, "", 65536)
	if r := e.Do(http.MethodPost, "/v1/events", report("one more", 0, 600)); r.Status != http.StatusTooManyRequests || !strings.Contains(r.Body, "65536") {
		t.Errorf("with %v events: %d %s", e.Metric("tilecast_stack_events"), r.Status, r.Body)
	}
	if held := e.Metric("tilecast_stack_events"); held != 65536 {
		t.Errorf("%v events are held", held)
	}
}

func TestLimitsOfASensor(t *testing.T) {
	t.Parallel()
	tokens := filepath.Join(t.TempDir(), "tokens")
	bearer := map[string]string{}
	for name, role := range map[string]token.Role{"hasty": token.Sensor, "prolific": token.Sensor, "calm": token.Sensor, "car": token.Vehicle} {
		secret, err := token.Add(tokens, token.Holder{Name: name, Role: role})
		check(t, err)
		bearer[name] = secret
	}
	e := cappedEdge(t, "--tokens", tokens, "--sensor-rate", "1", "--log-level", "error")
	post := func(sensor, id string) rig.Response {
		return e.Do(http.MethodPost, "/v1/events", report(id, 0, 600), "Authorization", "Bearer "+bearer[sensor])
	}
	moves := 0
	testenv.Eventually(t, "the hasty sensor is refused", func() bool {
		moves++
		r := e.Do(http.MethodPost, "/v1/events", report("1", float64(100*(moves%2)), 600), "Authorization", "Bearer "+bearer["hasty"])
		return r.Status == http.StatusTooManyRequests && strings.Contains(r.Body, "sensor-rate")
	})
	e.Expect(t, http.StatusOK, http.MethodDelete, "/v1/events/1", "", "Authorization", "Bearer "+bearer["hasty"])

	fill(t, e, "prolific", 16384)
	if r := post("prolific", "one more"); r.Status != http.StatusTooManyRequests || !strings.Contains(r.Body, "16384") || e.Metric("tilecast_stack_events") != 16385 {
		t.Errorf("with %v events: %d %s", e.Metric("tilecast_stack_events"), r.Status, r.Body)
	}
	if r := post("calm", "1"); r.Status != http.StatusCreated {
		t.Errorf("another sensor: %d %s", r.Status, r.Body)
	}

	car := rig.Dial(t, e.MQTT, 5, rig.Login("car", bearer["car"]))
	testenv.Eventually(t, "a flood on the uplink is dropped", func() bool {
		for range 100 {
			check(t, car.Send(packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Publish}, TopicName: "uplink"}))
		}
		return e.Metric(`tilecast_broker_dropped_total{reason="uplink_rate"}`) > 0
	})
}

func TestLimitsOfAnMQTTClient(t *testing.T) {
	t.Parallel()
	e := cappedEdge(t)
	counted := func(series string, want float64) {
		t.Helper()
		testenv.Eventually(t, series+" is counted", func() bool { return e.Metric("tilecast_broker_"+series) == want })
	}
	refusesLast := func(w *rig.Wire, filters []string) {
		t.Helper()
		codes, err := w.Subscribe(0, filters...)
		if last := len(filters) - 1; err != nil || codes[last-1] != 0 || codes[last] != packets.ErrQuotaExceeded.Code {
			t.Errorf("%d filters: %v, %v", len(filters), codes, err)
		}
	}
	var plain, plus []string
	for n := range 1025 {
		plain, plus = append(plain, tileFilter(n)), append(plus, tileFilter(n)+"/+")
	}
	refusesLast(rig.Dial(t, e.MQTT, 5), plain)
	counted(`refused_total{reason="max_filters"}`, 1)
	refusesLast(rig.Dial(t, e.MQTT, 5), plus[:17])
	counted(`refused_total{reason="max_plus_filters"}`, 1)

	// A filter must not keep the packet that it came in: these would be 600 MB.
	for range 10 {
		w := rig.Dial(t, e.MQTT, 5)
		for _, filter := range plain[:1000] {
			_, err := w.Subscribe(0, filter, strings.Repeat("x", 60_000))
			check(t, err)
		}
	}

	// The length alone is refused; the rest need never be sent.
	for i, c := range []struct {
		options []func(*packets.Packet)
		length  string
	}{{nil, "\x81\x80\x04"}, {[]func(*packets.Packet){asService}, "\x81\x80\x80\x08"}, {nil, "\xff\xff\xff\x7f"}} {
		w := rig.Dial(t, e.MQTT, 5, c.options...)
		_, err := w.Write([]byte("\x30" + c.length))
		check(t, err)
		counted(`disconnected_total{reason="packet_size"}`, float64(i+1))
	}
	if _, err := rig.TryDial(e.MQTT, 5, func(pk *packets.Packet) { pk.Connect.ClientIdentifier = strings.Repeat("i", 4096) }); err == nil {
		t.Error("a CONNECT of more than 4 KiB was taken")
	}
	counted(`refused_total{reason="packet_size"}`, 1)

	if _, err := rig.Dial(t, e.MQTT, 5, asService).Publish("a", nil, func(pk *packets.Packet) {
		pk.Properties.TopicAlias, pk.Properties.TopicAliasFlag = 17, true
	}); err == nil || !strings.Contains(err.Error(), "alias") {
		t.Errorf("a 17th topic alias: %v", err)
	}
}

func TestLimitsOnConnectionsAndSessions(t *testing.T) {
	t.Parallel()
	e := cappedEdge(t, "--max-connections", "2")
	first, second := rig.Dial(t, e.MQTT, 4), rig.Dial(t, e.MQTT, 5)
	if _, err := rig.TryDial(e.MQTT, 5); err == nil || !strings.Contains(err.Error(), "max_connections") {
		t.Errorf("a third vehicle: %v", err)
	}
	check(t, rig.Dial(t, e.MQTT, 5, asService).Close())
	check(t, first.Close())
	check(t, second.Close())

	// Twice the connections and 256 more may be kept, the services' three among them.
	for n := range 300 {
		testenv.Eventually(t, "there is room", func() bool {
			w, err := rig.TryDial(e.MQTT, 5, func(pk *packets.Packet) {
				pk.Properties.SessionExpiryInterval, pk.Properties.SessionExpiryIntervalFlag = 1<<32-1, true
			})
			if err == nil && n == 0 && w.Connack.Properties.SessionExpiryInterval != 3600 {
				t.Errorf("a session is kept for %d s", w.Connack.Properties.SessionExpiryInterval)
			}
			_ = w.Close()
			return err == nil
		})
	}
	if refused := e.Metric(`tilecast_broker_refused_total{reason="max_sessions"}`); refused < 30 || refused > 60 {
		t.Errorf("%v of 300 sessions were not kept, want about 43", refused)
	}
}

// TestLimitsOnTime has clients that stop half-way. Their ten seconds run side by side.
func TestLimitsOnTime(t *testing.T) {
	t.Parallel()
	e := cappedEdge(t)
	stall := func(address, sent string) net.Conn {
		conn, err := net.Dial("tcp", address)
		check(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		check(t, conn.(*net.TCPConn).SetReadBuffer(4096))
		_, err = conn.Write([]byte(sent))
		check(t, err)
		return conn
	}
	var waiting sync.WaitGroup
	for _, conn := range []net.Conn{
		stall(e.MQTT, ""),
		stall(e.MQTT, "\x10\x20\x00\x04MQ"),
		stall(string(e.Site), "GET /healthz HTTP/1.1\r\nHo"),
		stall(string(e.Site), "POST /v1/events HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\n{"),
	} {
		waiting.Go(func() { _, _ = io.Copy(io.Discard, conn) })
	}
	// Far more answer than the sockets hold.
	deaf := stall(string(e.Site), strings.Repeat("GET /geoservice/44.5/11.3/6?zoom=18 HTTP/1.1\r\nHost: localhost\r\n\r\n", 40))
	if status, err := bufio.NewReaderSize(deaf, 16).ReadString('\n'); err != nil || !strings.Contains(status, "200") {
		t.Fatalf("%q, %v", status, err)
	}
	waiting.Go(func() {
		for err := error(nil); err == nil; time.Sleep(100 * time.Millisecond) {
			_, err = deaf.Write([]byte(" ")) // fails once the edge has closed its end
		}
	})
	var ended atomic.Bool
	go func() { waiting.Wait(); ended.Store(true) }()
	testenv.Eventually(t, "every such connection is closed", ended.Load)
	if n := e.Metric(`tilecast_broker_refused_total{reason="login_timeout"}`); n != 2 {
		t.Errorf("%v login timeouts are counted", n)
	}
}
