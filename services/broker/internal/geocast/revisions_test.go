package geocast

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
)

func TestAnInvalidGeocastNamesItsField(t *testing.T) {
	offTheMap := geo.Position{Latitude: 91}
	for field, change := range map[string]option{
		"key":       func(g *pb.Geocast) { g.Key = "" },
		"expiry":    func(g *pb.Geocast) { g.Expiry = 0 },
		"zoom":      func(g *pb.Geocast) { g.Zoom = 23 },
		"former:":   func(g *pb.Geocast) { g.Former = slices.Repeat([]*pb.Place{{Area: g.Area}}, maxFormer+1) },
		"former[0]": formerly(offTheMap),
		"latitude":  at(offTheMap),
	} {
		w := newWorld(t)
		if out := w.cast("a", 1, change); out.Refusal != InvalidGeocast || !strings.Contains(out.Err.Error(), field) || out.Share != nil {
			t.Errorf("%s: got %+v", field, out)
		}
	}
}

func TestRevisionsDecide(t *testing.T) {
	w := newWorld(t)
	v := w.vehicleAt(bologna)
	w.refuses(w.cast("a", 5), "")
	if out := w.cast("a", 4); out.Refusal != OlderRevision || out.Share != nil {
		t.Errorf("an older revision: %+v", out)
	}
	w.refuses(w.cast("a", 5, func(g *pb.Geocast) { g.Payloads.Geonetworking = []byte("signed anew") }), "")
	v.gets("a5")
	w.vehicleAt(bologna).gets("signed anew")
	if out := w.cast("a", 6); out.Share == nil || out.Receipt != nil {
		t.Errorf("a newer revision without a sender: %+v", out)
	}
	v.gets("a6")
	w.holds(Sizes{Warnings: 1})
}

func TestUpdatesAndCancellationsFollowTheEvent(t *testing.T) {
	w := newWorld(t)
	first, second, third := w.vehicleAt(bologna), w.vehicleAt(modena), w.vehicleAt(ferrara)
	w.cast("a", 1)
	w.cast("a", 2, at(modena))
	w.vehicleAt(bologna).gets()
	w.cast("a", 3, at(ferrara))
	w.cast("a", 4, at(ferrara), cancels)
	first.gets("a1", "a2", "a4")
	second.gets("a2", "a3", "a4")
	third.gets("a3", "a4")
	w.vehicleAt(bologna).gets("a4")

	filed := w.root.warningsBelow
	if w.cast("a", 5, at(ferrara), cancels); w.root.warningsBelow != filed {
		t.Error("a place that comes again is filed again")
	}
}

func TestTheSenderMayKnowPlacesThatTheBrokerDoesNot(t *testing.T) {
	w := newWorld(t)
	w.cast("a", 2, formerly(modena))
	w.vehicleAt(modena).gets()
	w.cast("b", 2, formerly(modena), cancels)
	w.vehicleAt(modena).gets("b2")

	// The stack was killed before it stored Parma. The broker adds that, and no more.
	w = newWorld(t)
	w.cast("a", 1, at(ferrara))
	w.cast("a", 2, at(parma))
	w.cast("a", 3, formerly(modena), cancels)
	w.vehicleAt(parma).gets("a3")
	w.vehicleAt(modena).gets("a3")
	w.vehicleAt(ferrara).gets()

	// A sender that keeps the history is believed, so that the broker's does not grow.
	w = newWorld(t)
	w.cast("a", 1, at(parma))
	w.cast("a", 2, formerly(modena))
	w.cast("a", 3, cancels)
	w.vehicleAt(parma).gets()
}

func TestNothingIsSentPastItsValidity(t *testing.T) {
	w := newWorld(t)
	v := w.vehicleAt(bologna)
	w.Limits.Warnings = 1
	w.cast("a", 1)
	w.refuses(w.cast("late", 1, w.valid(0)), Expired)
	if out := w.cast("a", 2, w.valid(0)); out.Refusal != Expired || out.Share == nil {
		t.Errorf("an expired revision must end the one before on every replica: %+v", out)
	}
	v.gets("a1")
	w.vehicleAt(bologna).gets()
	w.holds(Sizes{})

	w.cast("b", 1)
	w.pass(time.Minute - 1)
	w.Tick(w.now)
	w.holds(Sizes{Warnings: 1})
	w.pass(1)
	w.Tick(w.now)
	w.holds(Sizes{})
}

func TestAClockThatStepsForwardAndBackLosesNothing(t *testing.T) {
	w := newWorld(t)
	w.cast("a", 1)
	w.now.Wall = w.now.Wall.Add(time.Hour)
	w.Tick(w.now)
	w.vehicleAt(bologna).gets()
	w.now.Wall = w.now.Wall.Add(-time.Hour)
	w.vehicleAt(bologna).gets("a1")
}

func TestARevisionThatArrivedExpiredIsNeverReplayed(t *testing.T) {
	w := newWorld(t)
	v := w.vehicleAt(bologna)
	w.cast("a", 1)
	w.cast("a", 2, at(modena), w.valid(0), w.kept(time.Minute))
	w.now.Wall = w.now.Wall.Add(-time.Second)
	w.vehicleAt(modena).gets()
	w.cast("a", 3, at(ferrara))
	v.gets("a1", "a3")
}

func TestAFullBrokerStillTakesUpdates(t *testing.T) {
	w := newWorld(t)
	w.Limits.Warnings = 1
	w.refuses(w.cast("a", 1), "")
	w.refuses(w.cast("b", 1), MaxEvents)
	w.refuses(w.cast("a", 2), "")
}

func TestAShortenedWarningKeepsItsOlderRevisionsOut(t *testing.T) {
	for name, history := range map[string]func(*world){
		"by keep_until":         func(w *world) { w.cast("a", 2, w.valid(time.Second), w.kept(time.Minute)) },
		"as the broker saw it":  func(w *world) { w.cast("a", 1, by("s"), stored); w.cast("a", 2, w.valid(time.Second)) },
		"from a newer stack":    func(w *world) { w.cast("a", 1, stored); w.cast("a", 2, by("s"), w.valid(time.Second)) },
		"once it has come late": func(w *world) { w.cast("a", 2, by("s"), w.valid(time.Second)); w.relay("a", 1) },
		"through older stacks": func(w *world) {
			w.cast("a", 1, by("s"))
			w.cast("a", 2, w.valid(time.Second))
			w.cast("a", 3, w.valid(time.Second))
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			history(w)
			w.pass(30 * time.Second)
			w.refuses(w.relay("a", 1), OlderRevision)
			w.vehicleAt(bologna).gets()
		})
	}
}

func TestARevisionThatIsOnlyRememberedIsTaken(t *testing.T) {
	w := newWorld(t)
	w.refuses(w.cast("a", 2, w.valid(0), w.kept(time.Minute)), "")
	w.refuses(w.cast("b", 2, w.valid(0), w.kept(time.Minute), func(g *pb.Geocast) { g.ReportedAt = 1 }), Expired)
}

func TestALeaderIsShownWhatWasSentAndNeverStored(t *testing.T) {
	w := newWorld(t)
	w.cast("a", 1, by("old"))
	w.cast("a", 2, by("old"))
	w.store("old", "a", 2)
	w.cast("a", 3, by("old"))
	w.cast("a", 4, by("old"))
	w.store("old", "a", 2)
	w.store("old", "unknown", 1)
	w.shows("old")
	w.store("new", "a", 3) // says nothing of a revision that it has not seen
	w.shows("new", "a3", "a4")
	w.shows("new")
	w.cast("a", 5, by("new"))
	w.holds(Sizes{Warnings: 1, Superseded: 2})
	w.store("new", "a", 5)
	w.holds(Sizes{Warnings: 1})
	w.store("old", "a", 4)
	w.shows("old", "a5*")
	w.cast("a", 6, by("new"))
	w.shows("next", "a6")
}

func TestARevisionThatCameAfterTheLastHeartbeatIsNotSettled(t *testing.T) {
	w := newWorld(t)
	w.shows("new")
	w.cast("a", 1, by("old"))
	w.cast("a", 2, by("new"), stored)
	w.shows("new", "a1")
	w.cast("a", 3, by("new"), stored)
	w.holds(Sizes{Warnings: 1})
}

func TestARevisionThatCameTooLateIsShownToo(t *testing.T) {
	w := newWorld(t)
	w.cast("a", 9, by("new"))
	w.cast("a", 1, by("old"))
	w.cast("a", 1, by("old"))
	w.cast("a", 1, by("other"))
	w.cast("a", 2, by("old"))
	w.cast("a", 3, by("old"), stored)
	w.cast("a", 4, by("old"), w.valid(0))
	w.cast("a", 5, by("new"))
	w.shows("new", "a1", "a1", "a2")

	// Another replica has been serving these, so even their own sender must know.
	w.relay("a", 5, by("new"))
	w.relay("a", 6, by("old"), stored)
	w.shows("new", "a5", "a6*")

	w.cast("b", 2)
	w.cast("b", 1)
	w.shows("new", "b2")
}

func TestTwoLeadersMayGiveOneNumberToTwoRevisions(t *testing.T) {
	w := newWorld(t)
	v := w.vehicleAt(bologna)
	w.cast("a", 1, by("old"), record("x"))
	w.cast("a", 1, by("new"), record("y"))
	w.shows("new", "a1")
	v.gets("a1")

	w = newWorld(t)
	w.cast("a", 1, by("old"), record("x"))
	w.cast("a", 1, by("new"), record("x"))
	w.cast("a", 1, by("new"), record("y"))
	w.holds(Sizes{Warnings: 1})
	w.shows("third", "a1")
	w.cast("a", 1, by("new"), stored)
	w.shows("third")
	w.cast("a", 1, by("new"))
	w.shows("fourth", "a1*")
}

func TestSupersededRevisionsAreBounded(t *testing.T) {
	w := newWorld(t)
	var out Output
	for n := range uint64(maxOlder + 2) {
		out = w.cast("a", n+1, by("s"))
	}
	same(t, "dropped", out.Dropped, []Reason{maxSuperseded})
	w.holds(Sizes{Warnings: 1, Superseded: maxOlder})
	w.Limits.Warnings = maxOlder
	w.cast("b", 1, by("s"))
	same(t, "dropped", w.cast("b", 2, by("s")).Dropped, []Reason{maxSuperseded})
	w.pass(time.Minute)
	w.shows("next")
	w.holds(Sizes{})
}

func TestASnapshotHasAllThatALeaderAtAnotherReplicaNeeds(t *testing.T) {
	w := newWorld(t)
	w.cast("a", 1, by("s"), term(7), w.valid(time.Hour))
	w.cast("a", 5, by("s"), term(7))
	w.cast("a", 2, by("old"))
	w.relay("a", 3, by("old"), stored)
	w.cast("b", 1, by("s"), stored)
	w.Publish(Plain{Topic: "denm/1", Payload: []byte("plain"), Retain: true}, w.now)
	all := w.Snapshot(w.now)
	same(t, "the snapshot", names(all), []string{"a5", "a1", "b1*"})
	if all[0].Term != 0 || all[0].KeepUntil != w.now.Wall.Add(time.Hour).UnixMilli() || all[2].KeepUntil != 0 {
		t.Errorf("got %v", all)
	}
}

func TestAWildcardGetsATopicThatTouchesTheWarning(t *testing.T) {
	w := newWorld(t)
	all, deep := w.vehicle("denm/#"), w.vehicle(tile(bologna, 18)+"/#")
	w.cast("a", 1)
	w.cast("b", 1, func(g *pb.Geocast) { g.Zoom = 12 })
	w.cast("c", 1, func(g *pb.Geocast) { g.Area, g.Tiles = nil, []string{quadkey.At(modena, 15).String()} })
	got := append(all.gets("a1", "b1", "c1"), deep.gets("a1", "b1")[0], w.vehicle(tile(bologna, 10)).gets("a1", "b1")[0])
	for i, want := range []string{tile(bologna, 15), tile(bologna, 12), tile(modena, 15), tile(bologna, 18), tile(bologna, 10)} {
		if topicOf(got[i]) != want {
			t.Errorf("%d: got %s, want %s", i, topicOf(got[i]), want)
		}
	}

	// The centre has left this vehicle's part of the map.
	left := w.vehicle(tile(bologna, 12) + "/#")
	w.cast("a", 2, at(parma))
	if topic := topicOf(left.gets("a1", "b1", "a2")[2]); len(topic) != len(tile(bologna, 15)) || !strings.HasPrefix(topic, tile(bologna, 12)) {
		t.Errorf("got %s", topic)
	}
}
