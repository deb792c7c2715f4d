package geocast

import (
	"strings"
	"testing"
	"time"

	pb "github.com/tilecast/tilecast/proto"
)

// phase is a time in which a replica gets these signs of life, and after which it is cut off for this cause.
type phase struct {
	seconds float64
	signs   string
	cause   string
}

var signs = map[string]func(*world){
	"link":    func(w *world) { w.LinkAnswered(w.now) },
	"peer":    func(w *world) { w.ReplicaHeard("b", true, w.now) },
	"third":   func(w *world) { w.ReplicaHeard("c", true, w.now) },
	"behind":  func(w *world) { w.ReplicaHeard("b", false, w.now) },
	"idle":    func(w *world) { w.StoreAnswered(StoreIdle, w.now) },
	"led":     func(w *world) { w.StoreAnswered(StoreLed, w.now) },
	"missing": func(w *world) { w.StoreAnswered(StoreMissing, w.now) },
	// A leader's heartbeats, here or at another replica. One that keeps its state in a file has no term.
	"here":      func(w *world) { w.heartbeat("s", 1) },
	"there":     func(w *world) { w.FromReplica(&pb.Geocast{Sender: "s", Term: 1}, w.now) },
	"fileHere":  func(w *world) { w.heartbeat("s", 0) },
	"fileThere": func(w *world) { w.FromReplica(&pb.Geocast{Sender: "s"}, w.now) },
}

func replicated(t *testing.T) *world {
	w := newWorld(t)
	w.Replica = New(w.Limits, true)
	return w
}

func (w *world) live(p phase) {
	w.t.Helper()
	serving := w.CutOff() == ""
	for range time.Duration(p.seconds*float64(time.Second)) / TickInterval {
		w.pass(TickInterval)
		for sign := range strings.FieldsSeq(p.signs) {
			signs[sign](w)
		}
		if w.Tick(w.now); serving && p.cause == "" && w.CutOff() != "" {
			w.t.Fatalf("during %v: %s", p, w.CutOff())
		}
	}
	if w.CutOff() != p.cause || w.Starting() != (p.cause == causeStarting) {
		w.t.Fatalf("after %v: %q", p, w.CutOff())
	}
}

func TestWhenAReplicaIsCutOff(t *testing.T) {
	follower, leader := phase{2, "link peer led there", ""}, phase{2, "link peer led here", ""}
	noStore := phase{2, "link peer missing fileThere", ""}
	for name, phases := range map[string][]phase{
		"it starts":               {{5, "", causeStarting}, {5, "link", causeStarting}, {0.5, "link idle", causeStarting}, {0.5, "link idle", ""}},
		"it waits for a snapshot": {{9, "link idle behind", causeStarting}, {0.25, "link idle peer", ""}},
		"but not for ever":        {{11, "link idle behind", ""}},
		"its link fails":          {follower, {2.5, "", ""}, {0.5, "", causeLink}, {0.5, follower.signs, causeLink}, follower},
		"the stack restarts":      {follower, {60, "link peer idle", ""}, follower},
		"another replica dies":    {follower, {60, "link idle", ""}, {1, "link led here", ""}, {14, "link", ""}},
		"the store moves to a replica that was given up": {follower, {9, "link idle", ""}, {2.25, "link", causeMinority}},
		"between two looks at the store":                 {follower, {2.75, "link idle", ""}, {1, "link", ""}},
		"between two heartbeats":                         {{2, "link idle peer third", ""}, {2.75, "link peer there", ""}, {1, "link peer", ""}},
		"it is in a minority":                            {follower, {3.25, "link", causeMinority}, {60, "link missing", causeMinority}, follower},
		"with the leader":                                {leader, {3.25, "link here", causeMinority}},
		"with a further replica":                         {follower, {1, "link idle peer third", ""}, {3.25, "link third", causeMinority}},
		"a minority answers a while":                     {follower, {1.5, "link idle", ""}, {2.25, "link", causeMinority}},
		"JetStream elects a leader":                      {follower, {14, "link peer", ""}, {2, "link peer", causeMinority}},
		"JetStream does not answer":                      {leader, {60, "link peer here", ""}},
		"a leader is heard meanwhile":                    {{2, "link idle peer third", ""}, {60, "link peer there", ""}, {2, "link peer here", ""}},
		"a leader speaks for it": {
			{2, "link idle peer third", ""}, {3.25, "link peer", causeMinority}, {1, "link peer there", ""},
		},
		"it hears the store and not the leader": {follower, {2.25, "link led", ""}, {1, "link led", causeLeader}, {3, "link idle", ""}},
		"the leader changes replica":            {follower, {2, "link led", ""}, {3, "link idle", ""}, {2, "link led", ""}, follower},
		"an older stack sends no heartbeats":    {{2, "link peer idle", ""}, {60, "link idle", ""}},
		"a store has gone beyond the partition": {{2, "link peer idle", ""}, {3.25, "link missing", causeMinority}},
		"a term shows that there is a store":    {{2, "link peer missing", ""}, {1, "link peer here", ""}, {1, "link peer fileHere", ""}, {3.25, "link missing", causeMinority}},

		"no store, and the leader goes with its replica": {noStore, {3.25, "link missing", causeLeader}, {9, "link missing third", causeLeader}, {1, "link missing peer", ""}},
		"no store, and the leader comes here":            {noStore, {3.25, "link missing", causeLeader}, {1, "link missing fileHere", ""}},
		"no store, and the leader was here":              {noStore, {1, "link peer missing fileHere", ""}, {60, "link missing", ""}},
		"no store, and the leader went earlier":          {noStore, {2, "link peer missing", ""}, {60, "link missing", ""}},
		"no store, and no leader ever":                   {{0.25, "link peer missing", causeStarting}, {1, "link missing", ""}, {60, "link missing", ""}},
	} {
		t.Run(name, func(t *testing.T) {
			w := replicated(t)
			for _, p := range phases {
				w.live(p)
			}
		})
	}
}

func TestALoneBrokerIsNeverCutOff(t *testing.T) { newWorld(t).live(phase{60, "", ""}) }

func TestAReplicaThatIsCutOffTakesNothingThatItWouldConfirm(t *testing.T) {
	w := replicated(t)
	if out := w.heartbeat("s", 1); out.Receipt.Refusal != "cut_off" || out.Share == nil {
		t.Errorf("a heartbeat: %+v", out)
	}
	w.refuses(w.cast("a", 1, by("s")), CutOff)
	w.refuses(w.cast("b", 1), "") // an older stack could not learn of it
	w.refuses(w.relay("c", 1, by("s")), "")
	w.holds(Sizes{Warnings: 2})
}
