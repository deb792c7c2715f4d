package geocast

import (
	"encoding/hex"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/pkg/its/cpm"
	pb "github.com/tilecast/tilecast/proto"
)

func frame(source string, segments ...string) *pb.Perception {
	p := &pb.Perception{Source: source, Area: circle(bologna)}
	for _, s := range segments {
		p.Segments = append(p.Segments, &pb.PerceptionSegment{Geonetworking: []byte(s), Json: []byte(strings.ToUpper(s))})
	}
	return p
}

func objectsAt(zoom int) string { return "cpm" + strings.TrimPrefix(tile(bologna, zoom), "denm") }

func TestAFrameGoesOnceToThoseWhoAreThereNow(t *testing.T) {
	w := newWorld(t)
	packets, json, far := w.vehicle(objectsAt(18)), w.vehicle("json/cpm/#"), w.vehicle("cpm/0")
	packets.subscribe(Filter{Name: objectsAt(9), QoS: 1})
	w.carry(w.Perceive(frame("lidar", "a", "", "b"), w.now))
	d, other := packets.gets("a", "b")[0], json.gets("A", "B")[0]
	if d.QoS != 0 || topicOf(other) != "json/"+objectsAt(15) {
		t.Errorf("got %+v and %s", d, topicOf(other))
	}
	for range d.Payloads {
		break
	}
	far.gets()
	w.vehicle("cpm/#").gets()
	w.holds(Sizes{})
	if out := w.Perceive(frame("lidar", ""), w.now); len(out.Deliveries) != 0 {
		t.Error("a frame without payloads is delivered")
	}

	w.carry(w.Perceive(frame("lidar", "c", ""), w.now))
	w.carry(w.Perceive(frame("radar", "d"), w.now))
	if next := packets.gets("c", "d"); !next[0].Replaces(&d) || next[1].Replaces(&d) || next[0].Replaces(&other) {
		t.Error("a frame replaces the same sensor's under the same prefix, and no other")
	}
}

func TestAFrameLastsASecondAtMost(t *testing.T) {
	w := newWorld(t)
	v := w.vehicle("cpm/#")
	for lifetime, want := range map[uint32]time.Duration{0: time.Second, 200: 200 * time.Millisecond, 5000: time.Second} {
		p := frame("lidar", "a")
		p.Lifetime = lifetime
		w.carry(w.Perceive(p, w.now))
		if got := v.gets("a")[0].Message.Expiry.Sub(w.now.Wall); got != want {
			t.Errorf("%d ms: got %v", lifetime, got)
		}
	}
	w.carry(w.Publish(Plain{Topic: objectsAt(15), Payload: []byte("plain"), Retain: true}, w.now))
	if m := v.gets("plain")[0].Message; m.Source == "" || !m.Expired(w.now.Wall.Add(time.Second)) {
		t.Errorf("a plain publish is not perishable: %+v", m)
	}
	w.holds(Sizes{})
}

func TestAnInvalidFrameNamesItsField(t *testing.T) {
	for field, change := range map[string]func(*pb.Perception){
		"source":   func(p *pb.Perception) { p.Source = "" },
		"zoom":     func(p *pb.Perception) { p.Zoom = 23 },
		"segments": func(p *pb.Perception) { p.Segments = slices.Repeat(p.Segments, maxSegments+1) },
		"latitude": func(p *pb.Perception) { p.Area.Latitude = 91 },
	} {
		w, p := newWorld(t), frame("lidar", "a")
		change(p)
		if out := w.Perceive(p, w.now); out.Refusal != InvalidPerception || !strings.Contains(out.Err.Error(), field) {
			t.Errorf("%s: got %+v", field, out)
		}
	}
}

func TestTheJSONOfACPMIsMadeUnlessItIsGiven(t *testing.T) {
	uper, _ := hex.DecodeString("020e0000000100000000000296d43623828a224fffffff08eddd0f888080208004028000001e00102717ffbfda9ffe00")
	m, err := cpm.Decode(uper)
	if err != nil {
		t.Fatal(err)
	}
	jer, _ := m.AppendJER(nil)
	w, p := newWorld(t), frame("lidar")
	v := w.vehicle("json/cpm/#")
	p.Segments = []*pb.PerceptionSegment{{Uper: uper}, {Uper: uper, Json: []byte("given")}, {Uper: []byte("rubbish")}}
	w.carry(w.Perceive(p, w.now))
	v.gets(string(jer), "given")
}
