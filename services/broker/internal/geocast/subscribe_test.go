package geocast

import (
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
)

func TestOverlappingFiltersBringOneCopy(t *testing.T) {
	w := newWorld(t)
	w.cast("a", 1)
	v := w.vehicle(tile(modena, 15), "json/denm/#")
	v.gets("a1")
	v.subscribe(Filter{Name: tile(bologna, 10), Identifier: 7})
	v.subscribe(Filter{Name: "denm/+/#", Identifier: 8, QoS: 1})
	v.subscribe(Filter{Name: tile(bologna, 15), RetainAsPublished: true})
	v.subscribe(Filter{Name: "uper/denm/#"})
	if d := v.gets("a1")[0]; d.Retain || d.QoS != 0 {
		t.Errorf("replayed as %+v", d)
	}
	v.world.Unsubscribe(&v.Subscriber, "json/denm/#")
	w.cast("a", 2)
	d := v.gets("a2")[0]
	if same(t, "identifiers", d.Identifiers(), []int{8, 7}); d.QoS != 1 || d.Retain {
		t.Errorf("sent as %+v", d)
	}
	if d := w.vehicleAt(bologna).gets("a2")[0]; d.Identifiers() != nil {
		t.Errorf("identifiers %v", d.Identifiers())
	}
}

func TestAFilterCountsForWhatItHasReallyBrought(t *testing.T) {
	w := newWorld(t)
	w.cast("a", 1)
	early := w.vehicleAt(bologna)
	w.cast("a", 2, at(modena))
	late := w.vehicleAt(bologna)
	early.subscribe(Filter{Name: tile(modena, 15)})
	late.subscribe(Filter{Name: tile(modena, 15)})
	early.gets("a1", "a2")
	late.gets("a2")
}

func TestRetainHandling(t *testing.T) {
	for handling, want := range [][2][]string{{{"a1", "b1"}, {"a1", "b1"}}, {{"a1", "b1"}, nil}, {nil, nil}} {
		w := newWorld(t)
		w.cast("a", 1)
		w.cast("b", 1)
		v := w.vehicle()
		for _, each := range want {
			v.subscribe(Filter{Name: "denm/#", RetainHandling: byte(handling)})
			v.gets(each...)
		}
		if v.subscribe(Filter{Name: tile(bologna, 15)}); handling == 2 {
			v.gets("a1", "b1")
		}
		w.cast("c", 1)
		v.gets("c1")
	}
}

func TestAResumedSessionKeepsEveryOption(t *testing.T) {
	w := newWorld(t)
	v := w.vehicle()
	v.subscribe(Filter{Name: tile(bologna, 15), Identifier: 1, RetainHandling: 2})
	v.subscribe(Filter{Name: tile(bologna, 13), Identifier: 2, QoS: 1, RetainHandling: 2})
	v.subscribe(Filter{Name: tile(modena, 15)})
	filters := w.Detach(&v.Subscriber)
	w.cast("a", 1)
	for _, at := range []geo.Position{bologna, modena} {
		w.Publish(Plain{Topic: tile(at, 15), Payload: []byte("plain"), Retain: true}, w.now)
	}
	v.gets()
	next := w.vehicle()
	w.carry(w.Resume(&next.Subscriber, filters, w.now))
	d := next.gets("a1", "plain")[0]
	if same(t, "identifiers", d.Identifiers(), []int{1, 2}); d.QoS != 1 {
		t.Error("QoS 0")
	}
	w.cast("a", 2)
	next.gets("a2")
}

func TestLimitsOnFilters(t *testing.T) {
	w := newWorld(t)
	w.Limits.Filters = maxPlusFilters + 2
	v := w.vehicle("denm/0")
	for _, name := range []string{"stack/data", "denm", "json", "denm/4", "denm/ ", "denm/12", "denm/#/1", "denm" + strings.Repeat("/1", 23)} {
		w.refuses(v.subscribe(Filter{Name: name}), NoTile)
	}
	for i := range maxPlusFilters {
		w.refuses(v.subscribe(Filter{Name: "denm" + strings.Repeat("/+", i+1)}), "")
	}
	w.refuses(v.subscribe(Filter{Name: "denm/1/+"}), maxPlusReached)
	w.refuses(v.subscribe(Filter{Name: "denm/1"}), "")
	w.refuses(v.subscribe(Filter{Name: "denm/2"}), maxFilters)
	w.refuses(v.subscribe(Filter{Name: "denm/1"}), "")
	if !w.Unsubscribe(&v.Subscriber, "denm/1") || w.Unsubscribe(&v.Subscriber, "denm/1") {
		t.Error("Unsubscribe does not tell whether the filter was held")
	}
}

func TestAPlusMatchesOnlyItsOwnTiles(t *testing.T) {
	w := newWorld(t)
	here, elsewhere := w.vehicle("denm/+/2/+"), w.vehicle("denm/+/3/#")
	w.cast("a", 1)
	if topic := topicOf(here.gets("a1")[0]); topic != tile(bologna, 3) {
		t.Errorf("got %s", topic)
	}
	elsewhere.gets()
	w.vehicle("denm/+/3/#").gets()
}

func TestTheNewerPrefixesGoOnlyToFiltersThatNameThem(t *testing.T) {
	w := newWorld(t)
	named, others := w.vehicle("geojson/#"), w.vehicle("#", "+/denm/#", "json/#", "+/+/#")
	w.cast("a", 1, func(g *pb.Geocast) { g.Payloads = &pb.Payloads{Geojson: []byte("feature")} })
	w.carry(w.Perceive(frame("lidar", "1"), w.now))
	if topic := topicOf(named.gets("feature")[0]); topic != "geojson/"+tile(bologna, 15) {
		t.Errorf("got %s", topic)
	}
	others.gets()
	w.vehicle("geojson/" + tile(bologna, 20)).gets("feature")
}

func TestWhatAFilterOrTopicNames(t *testing.T) {
	for name, want := range map[string]string{
		"denm": "prefix", "denmark": "", "json/denm/x": "prefix", "uplink": "", "": "", "/": "", tile(bologna, 12): "prefix", tile(bologna, 11): "prefix wide",
		tile(bologna, 12) + "/+": "prefix wide", "cpm/#": "prefix wide objects", "+/cpm/1": " wide objects", "#": " wide",
	} {
		got := map[bool]string{true: "prefix"}[HasPrefix(name)] + map[bool]string{true: " wide"}[IsWide(name)] + map[bool]string{true: " objects"}[NamesObjects(name)]
		if got != want {
			t.Errorf("%q: got %q, want %q", name, got, want)
		}
	}
}

func TestAPlainPublish(t *testing.T) {
	w := newWorld(t)
	publish := func(p Plain, payload string) Output {
		p.Payload = []byte(payload)
		return w.carry(w.Publish(p, w.now))
	}
	for _, topic := range []string{"denm", "denm/#", "denm/+", "denm/x", "+/denm/1"} {
		w.refuses(publish(Plain{Topic: topic}, "x"), notATile)
	}
	own, other, plain := w.vehicle(), w.vehicle(), w.vehicle(tile(bologna, 18))
	own.subscribe(Filter{Name: "denm/#", NoLocal: true})
	other.subscribe(Filter{Name: "denm/#", NoLocal: true, RetainAsPublished: true})
	p := Plain{Topic: tile(bologna, 15), From: &own.Subscriber}
	publish(p, "passing")
	w.vehicle("#").gets()
	p.Retain = true
	publish(p, "first")
	own.gets()
	p.From = &plain.Subscriber
	publish(p, "second")
	if got := other.gets("passing", "first", "second"); got[0].Retain || !got[1].Retain || plain.gets("passing", "first", "second")[1].Retain {
		t.Error("the retain flag is not as each filter asks")
	}
	w.pass(48 * time.Hour)
	w.Tick(w.now)
	if !w.vehicle("#").gets("second")[0].Retain {
		t.Error("a retained message is replayed without the flag")
	}

	w.Limits.Warnings = 1
	w.refuses(publish(Plain{Topic: "denm/0", Retain: true}, "one more"), MaxEvents)
	publish(p, "")
	w.holds(Sizes{})
	p.Lifetime = time.Second
	publish(p, "brief")
	w.pass(time.Second)
	w.Tick(w.now)
	w.holds(Sizes{})
}

func TestTheCensusCountsSubscriptionsToOneTile(t *testing.T) {
	w := newWorld(t)
	w.cast("a", 1)
	for _, filter := range []string{"denm/0/1", "json/denm/0/1/#", "denm/3", "denm/3/+", "denm/2/+", "#"} {
		w.vehicle(filter)
	}
	for most, want := range map[int]map[string]int{9: {"01": 2, "3": 1}, 1: {"01": 2}} {
		if got := w.Census(most); !maps.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

// The index must give what testing every pair gives, and be empty when all have gone.
func TestTheIndexAgreesWithGeometry(t *testing.T) {
	w := newWorld(t)
	var vehicles []*vehicle
	var tiles []quadkey.Tile
	for i := range 60 {
		tiles = append(tiles, quadkey.At(geo.Destination(bologna, float64(i*47), float64(i*40)), 8+i%13))
		vehicles = append(vehicles, w.vehicle(tiles[i].Topic()))
	}
	want := make([][]string, len(tiles))
	for n := range 12 {
		centre := geo.Destination(bologna, float64(n*100), float64(n*300))
		w.cast(fmt.Sprint(n, "/"), 1, at(centre), formerly(centre), func(g *pb.Geocast) { g.Termination = n%2 == 0 })
		region, _ := quadkey.NewRegion(geo.NewCircle(centre, 1000))
		for i := range tiles {
			if region.Relate(tiles[i]) != quadkey.Outside {
				want[i] = append(want[i], fmt.Sprint(n, "/1"))
			}
		}
	}
	for i, v := range vehicles {
		v.gets(want[i]...)
		w.Detach(&v.Subscriber)
	}
	for i, v := range vehicles {
		v.subscribe(Filter{Name: tiles[i].Topic()})
		v.gets(want[i]...)
	}
	w.pass(time.Minute)
	w.Tick(w.now)
	w.cast("last", 1, func(g *pb.Geocast) { g.Area.A = 9000 })
	for _, v := range vehicles {
		v.gets("last1")
		w.Detach(&v.Subscriber)
	}
	w.pass(time.Minute)
	w.Tick(w.now)
	if w.root.children != [4]*node{} || w.root.warningsBelow != 0 || w.arrivals.Len() != 0 {
		t.Errorf("left in the index: %+v", w.root)
	}
}
