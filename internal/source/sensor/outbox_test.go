package sensor

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/pkg/client"
)

// bench drives an outbox by a clock of its own.
type bench struct {
	outbox
	t       *testing.T
	now     time.Time
	silence time.Duration
}

func newBench(t *testing.T) *bench {
	return &bench{outbox: outbox{validity: 30 * time.Second}, t: t, now: time.Unix(1e9, 0)}
}

func (b *bench) hazard(id string, quality int) {
	b.put(client.Report{ID: id, Quality: quality, Validity: 30}, false)
}

func (b *bench) clear(id string) { b.put(client.Report{ID: id}, true) }

// after lets time pass, and checks the requests that are then due, to which the edge gives err.
func (b *bench) after(d time.Duration, err error, want string) {
	b.t.Helper()
	b.now = b.now.Add(d)
	var got []string
	for r, due := b.next(b.now, b.silence); due; r, due = b.next(b.now, b.silence) {
		got = append(got, map[bool]string{true: "-" + r.report.ID, false: fmt.Sprintf("%s%d/%d", r.report.ID, r.report.Quality, r.report.Validity)}[r.cancel])
		b.answered(r, err, b.now)
	}
	if strings.Join(got, " ") != want {
		b.t.Errorf("sent %q, want %q", got, want)
	}
}

func refusal(status int, wait time.Duration) error {
	return &client.Error{Method: http.MethodPost, Status: status, RetryAfter: wait}
}

func TestNewHazardsGoFirstAndRenewalsLast(t *testing.T) {
	b := newBench(t)
	b.hazard("a", 1)
	b.hazard("b", 1)
	b.hazard("c", 1)
	b.after(0, nil, "a1/30 b1/30 c1/30")
	b.after(4*time.Second, nil, "")
	b.hazard("b", 2)
	b.clear("c")
	b.hazard("d", 1)
	b.after(time.Second, nil, "d1/30 -c b2/30 a1/30")
}

func TestOnlyTheLatestStateIsSentWhenTheEdgeReturns(t *testing.T) {
	b := newBench(t)
	b.hazard("a", 1)
	b.after(0, nil, "a1/30")
	b.hazard("b", 1)
	b.after(0, client.ErrUnavailable, "b1/30")
	b.clear("a")
	b.hazard("b", 2)
	b.hazard("b", 3)
	b.hazard("never seen", 1)
	b.clear("never seen")
	b.after(0, nil, "")
	b.after(time.Second, nil, "b3/30 -a")
	if b.pending() != 0 || len(b.entries) != 1 {
		t.Errorf("%d are pending, of %d", b.pending(), len(b.entries))
	}
}

func TestASilentSensorRenewsAndCancelsNothing(t *testing.T) {
	b := newBench(t)
	b.hazard("a", 1)
	b.after(0, nil, "a1/30")
	b.hazard("late", 1)
	b.silence = 10 * time.Second
	b.after(b.silence, nil, "late1/20")
	b.hazard("too late", 1)
	b.silence = time.Minute
	b.after(b.silence, nil, "")
	b.silence = 0
	b.after(0, nil, "too late1/30 a1/30 late1/30")
}

func TestRefusals(t *testing.T) {
	b := newBench(t)
	b.hazard("a", 1)
	b.after(0, refusal(http.StatusConflict, 10*time.Minute), "a1/30")
	b.hazard("a", 2)
	b.hazard("b", 1)
	b.after(30*time.Second, refusal(http.StatusTooManyRequests, 2*time.Second), "b1/30")
	b.after(time.Second, nil, "")
	b.after(time.Second, refusal(http.StatusBadRequest, 0), "b1/30")
	b.after(time.Second, nil, "")
	b.clear("b")
	b.after(0, refusal(http.StatusNotFound, 0), "-b")
	b.after(30*time.Second, nil, "a2/30")
}

func TestAnInheritedEventIsCancelledButNotRenewed(t *testing.T) {
	b := newBench(t)
	b.inherit("a", b.now)
	b.after(10*time.Second, nil, "")
	b.clear("a")
	b.after(0, nil, "-a")
}
