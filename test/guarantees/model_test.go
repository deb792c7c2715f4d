package guarantees

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/paulmach/orb/maptile"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/services/edge"
	"github.com/tilecast/tilecast/test/rig"
)

var seeds = flag.Int("seeds", 4, "how many histories TestModel plays")

// Within a metre of an area's edge, the model takes either answer.
const surely, perhaps = -1.0, 1.0

var trees = []string{"denm", "uper/denm", "json/denm"}

// warning is the model's event.
type warning struct {
	rig.Revision
	body   string
	been   []circle
	expiry time.Time
	// until is the latest expiry of any revision, and so that of a cancellation.
	until time.Time
}

func (w *warning) here() []circle { return w.been[len(w.been)-1:] }

type inTree struct {
	tree     string
	sequence int
}

// vehicle is a client, and what it has been told on its connection.
type vehicle struct {
	*rig.Wire
	filters []string
	latest  map[inTree]rig.Revision
	// mayRepeat is the warnings that it has not stayed subscribed to.
	mayRepeat map[inTree]bool
}

func (v *vehicle) touches(tree string, places []circle, margin float64) bool {
	for _, filter := range v.filters {
		if path, ok := strings.CutPrefix(filter, tree+"/"); ok || filter == "#" {
			if slices.ContainsFunc(places, func(c circle) bool { return c.touches(maptile.Tile{}, strings.Split(path, "/"), margin) }) {
				return true
			}
		}
	}
	return false
}

type model struct {
	*testing.T
	random   *rand.Rand
	clock    *clock.Virtual
	edge     *rig.Edge
	byID     map[string]*warning
	warnings map[int]*warning
	vehicles []*vehicle
	received int
}

// TestModel plays random histories on a real edge, and after each step holds
// every vehicle to what a simple model says that it must and may have had.
func TestModel(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			m := &model{
				T: t, random: rand.New(rand.NewPCG(uint64(seed), 0)), clock: clock.NewVirtual(morning),
				byID: map[string]*warning{}, warnings: map[int]*warning{},
			}
			m.edge = rig.RunEdge(t, edge.Config{Clock: m.clock})
			for i := range 6 {
				m.vehicles = append(m.vehicles, new(vehicle))
				m.connect(i)
			}
			for range 250 {
				m.step()
				m.audit()
			}
			if m.received < 50 {
				t.Errorf("%d deliveries prove little", m.received)
			}
			t.Logf("%d events, %d deliveries", len(m.warnings), m.received)
		})
	}
}

func (m *model) step() {
	id, i := fmt.Sprint(m.random.IntN(8)), m.random.IntN(len(m.vehicles))
	switch n := m.random.IntN(100); {
	case n < 35:
		m.report(id)
	case n < 43:
		m.cancel(id)
	case n < 70:
		m.subscribe(m.vehicles[i])
	case n < 82:
		m.unsubscribe(m.vehicles[i])
	case n < 90:
		m.connect(i)
	case n < 98:
		for range 1 + m.random.IntN(20) {
			m.passASecond()
		}
	default:
		m.edge.Stop()
		m.edge = rig.RunEdge(m, edge.Config{Clock: m.clock, Data: m.edge.Data})
		for i := range m.vehicles {
			m.connect(i)
		}
	}
}

// passASecond cancels each event that ends while an earlier revision of it is still valid.
func (m *model) passASecond() {
	m.clock.Advance(time.Second)
	now := m.clock.Now()
	for id, w := range m.byID {
		if now.Equal(w.expiry) && w.until.After(now) {
			w.Reference, w.Cancelled, w.expiry = uint64(its.NewTimestamp(now)), true, w.until
			delete(m.byID, id)
			m.edge.AwaitReady(m) // the stack's answer follows what it has published
			defer m.listen()
		}
	}
}

func (m *model) somewhere() geo.Position {
	return geo.Destination(junction, 360*m.random.Float64(), 1500*m.random.Float64())
}

func (m *model) valid(w *warning) bool { return w != nil && m.clock.Now().Before(w.expiry) }

func (m *model) report(id string) {
	at, distance := m.somewhere(), m.random.IntN(5)
	place := circle{at, []float64{50, 100, 200, 500, 1000}[distance]}
	body := fmt.Sprintf(`{"id":%q,"latitude":%v,"longitude":%v,"relevanceDistance":%d,"cause":94,"validity":%d}`,
		id, at.Latitude, at.Longitude, distance, 20+m.random.IntN(100))
	w, status := m.byID[id], http.StatusOK
	if !m.valid(w) {
		w, status = new(warning), http.StatusCreated
	} else if m.random.IntN(4) == 0 {
		body, place = w.body, w.here()[0]
	}
	answer := m.edge.Expect(m, status, http.MethodPost, "/v1/events", body)
	r := answer.Revision()
	switch {
	case status == http.StatusCreated && m.warnings[r.Sequence] != nil:
		m.Fatalf("sequence number %d is used twice", r.Sequence)
	case status == http.StatusOK && (r.Sequence != w.Sequence || r.Reference < w.Reference || r == w.Revision && body != w.body):
		m.Fatalf("%+v was updated to %+v", w.Revision, r)
	}
	expiry, err := time.Parse(time.RFC3339, fmt.Sprint(answer.JSON()["expiresAt"]))
	check(m.T, err)
	from := max(len(w.been)-1, 0)
	news := r != w.Revision
	*w = warning{r, body, append(w.been, place), expiry, slices.MaxFunc([]time.Time{w.until, expiry}, time.Time.Compare)}
	if m.byID[id], m.warnings[r.Sequence] = w, w; news {
		m.listen()
		m.require(w, w.been[from:]) // the old area and the new
	}
}

func (m *model) cancel(id string) {
	w := m.byID[id]
	if !m.valid(w) {
		// After a restart, a cancellation that is asked for again is confirmed again.
		r := m.edge.Do(http.MethodDelete, "/v1/events/"+id, "")
		if again := m.warnings[r.Revision().Sequence]; r.Status != http.StatusNotFound && (r.Status != http.StatusOK || !again.Cancelled) {
			m.Fatalf("cancelling what is not live: %d %s", r.Status, r.Body)
		}
		return
	}
	w.Revision = m.edge.Expect(m, http.StatusOK, http.MethodDelete, "/v1/events/"+id, "").Revision()
	w.Cancelled, w.expiry = true, w.until
	delete(m.byID, id)
}

// connect takes over from the vehicle's last connection. Some vehicles keep a session.
func (m *model) connect(i int) {
	v, version := m.vehicles[i], byte(4+i%2)
	if i < len(m.vehicles)/2 {
		v.Wire = rig.Dial(m, m.edge.MQTT, version, lasting(fmt.Sprint(i)))
	} else {
		if v.Wire != nil {
			_ = v.Close()
		}
		v.Wire = rig.Dial(m, m.edge.MQTT, version)
	}
	v.latest, v.mayRepeat = map[inTree]rig.Revision{}, map[inTree]bool{}
	if !v.Connack.SessionPresent && len(v.filters) > 0 {
		subscribe(m.T, v.Wire, byte(m.random.IntN(2)), v.filters...)
	}
}

func (m *model) subscribe(v *vehicle) {
	levels := levelsAt(m.somewhere(), 12+m.random.IntN(8))
	for m.random.IntN(3) == 0 {
		levels[m.random.IntN(len(levels))] = "+"
	}
	if m.random.IntN(3) == 0 {
		levels = append(levels, "#")
	}
	filter := trees[m.random.IntN(len(trees))] + "/" + strings.Join(levels, "/")
	if m.random.IntN(40) == 0 {
		filter = "#"
	}
	if len(v.filters) == 12 {
		m.unsubscribe(v)
	}
	if subscribe(m.T, v.Wire, byte(m.random.IntN(2)), filter); !slices.Contains(v.filters, filter) {
		v.filters = append(v.filters, filter)
		return
	}
	again := vehicle{filters: []string{filter}} // a second SUBSCRIBE replays
	for key := range v.latest {
		v.mayRepeat[key] = v.mayRepeat[key] || again.touches(key.tree, m.warnings[key.sequence].been, perhaps)
	}
}

func (m *model) unsubscribe(v *vehicle) {
	if len(v.filters) == 0 {
		return
	}
	i := m.random.IntN(len(v.filters))
	check(m.T, v.Unsubscribe(v.filters[i]))
	v.filters = slices.Delete(v.filters, i, i+1)
	for key := range v.latest {
		if !v.touches(key.tree, m.warnings[key.sequence].here(), surely) {
			v.mayRepeat[key] = true
		}
	}
}

// listen checks each message that has come: nothing stale, foreign or repeated.
func (m *model) listen() {
	for i, v := range m.vehicles {
		for _, pk := range take(m.T, v.Wire) {
			m.received++
			before, path, _ := strings.Cut(pk.TopicName, "denm/")
			tree := before + "denm"
			r := m.read(tree, pk.Payload)
			w, key := m.warnings[r.Sequence], inTree{tree, r.Sequence}
			fault := ""
			switch {
			case !m.valid(w) || r != w.Revision:
				fault = "which is not the latest revision of a valid warning"
			case r == v.latest[key] && !v.mayRepeat[key]:
				fault = "twice"
			case !v.touches(tree, w.been, perhaps):
				fault = "which never touched its tiles"
			case strings.ContainsAny(path, "+#") || !slices.ContainsFunc(v.filters, func(f string) bool { return matches(f, pk.TopicName) }):
				fault = "on a topic that matches none of its filters"
			}
			if fault != "" {
				m.Fatalf("vehicle %d with %q got %+v on %s, %s", i, v.filters, r, pk.TopicName, fault)
			}
			v.latest[key], v.mayRepeat[key] = r, false
		}
	}
}

func (m *model) read(tree string, payload []byte) rig.Revision {
	switch tree {
	case "denm":
		_, payload, _ = bytes.Cut(payload[4+8+44:], []byte{0x07, 0xD2, 0, 0}) // the GBC headers, and BTP-B to port 2002
	case "json/denm":
		var denm its.DENM
		check(m.T, denm.UnmarshalJER(payload))
		payload, _ = denm.AppendUPER(nil)
	}
	r, err := rig.RevisionOf(payload)
	check(m.T, err)
	return r
}

// require checks that every vehicle whose tiles touch the places has the latest revision.
func (m *model) require(w *warning, places []circle) {
	for i, v := range m.vehicles {
		for _, tree := range trees {
			if got := v.latest[inTree{tree, w.Sequence}]; got != w.Revision && v.touches(tree, places, surely) {
				m.Fatalf("vehicle %d with %q has %+v in %s, not %+v at %v", i, v.filters, got, tree, w.Revision, places)
			}
		}
	}
}

func (m *model) audit() {
	m.listen()
	for _, w := range m.warnings {
		if m.valid(w) && w.Cancelled {
			m.require(w, w.been)
		} else if m.valid(w) {
			m.require(w, w.here())
		}
	}
}
