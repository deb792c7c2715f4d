package geocast

import (
	"fmt"
	"strings"
	"testing"
	"time"

	pb "github.com/tilecast/tilecast/proto"
)

func TestAReceiptAnswersWhoeverAsks(t *testing.T) {
	w := newWorld(t)
	w.cast("held", 1)
	if r := w.cast("a", 2, by("s"), term(3), func(g *pb.Geocast) { g.Serial = 9 }).Receipt; r.GetSerial() != 9 || r.GetRefusal() != "" || r.GetTerm() != 3 || r.Held != nil {
		t.Errorf("taken: %v", r)
	}
	if r := w.cast("a", 1, by("s")).Receipt; r.GetRefusal() != "older_revision" {
		t.Errorf("refused: %v", r)
	}
	for name, g := range map[string]*pb.Geocast{"no serial": {Sender: "s"}, "no sender": {Term: 3, Serial: 1}} {
		if out := w.FromStack(g, w.now); out.Receipt != nil || out.Refusal != "" || out.Share != g {
			t.Errorf("%s: %+v", name, out)
		}
	}
	if w.store("s", "a", 2).Receipt.Held != nil || w.heartbeat("s", 2).Receipt.Held != nil {
		t.Error("only a heartbeat that is taken is shown anything")
	}
	if held := w.heartbeat("s", 3).Receipt.Held; len(held) != 1 || held[0].Payloads.Json != nil || string(held[0].Payloads.Geonetworking) != "held1" {
		t.Errorf("held: %v", held)
	}
}

func TestWhatIsHeldComesInPages(t *testing.T) {
	w := newWorld(t)
	for i := range 7 {
		w.cast(fmt.Sprint(i, "/"), 1, record(strings.Repeat("x", pageSize/3)))
	}
	var sizes []int
	for more := true; more; {
		r := w.heartbeat("s", 0).Receipt
		sizes, more = append(sizes, len(r.Held)), r.More
	}
	same(t, "pages", sizes, []int{3, 3, 1})
}

func TestASilentSenderIsForgotten(t *testing.T) {
	w := newWorld(t)
	w.cast("a", 1, w.valid(time.Hour))
	w.shows("s", "a1")
	w.pass(senderLifetime - 1)
	w.Tick(w.now)
	w.shows("s")
	w.pass(senderLifetime)
	w.Tick(w.now)
	w.shows("s", "a1")
}

func TestATermFencesDirectTrafficForAWhile(t *testing.T) {
	w := newWorld(t)
	v := w.vehicleAt(bologna)
	w.FromReplica(&pb.Geocast{Term: 1 << 62}, w.now) // a wrong one
	if out := w.cast("a", 1, by("s"), term(5)); out.Refusal != DeposedLeader || out.Share != nil || out.Receipt.Term != 1<<62 {
		t.Errorf("a lower term: %+v", out)
	}
	w.refuses(w.cast("b", 1), "")
	w.refuses(w.relay("c", 1, term(5)), "")
	w.pass(termLifetime - 1)
	w.refuses(w.heartbeat("s", 5), DeposedLeader)
	w.pass(1)
	w.refuses(w.cast("a", 1, by("s"), term(5)), "")
	w.refuses(w.heartbeat("deposed", 4), DeposedLeader)
	v.gets("b1", "c1", "a1")
}

func TestOtherReplicasLearnWhatIsStored(t *testing.T) {
	a, b := newWorld(t), newWorld(t)
	b.refuses(b.FromReplica(a.cast("a", 1, by("s")).Share, b.now), "")
	b.refuses(b.FromReplica(a.store("s", "a", 1).Share, b.now), "")
	b.shows("next", "a1*")
}
