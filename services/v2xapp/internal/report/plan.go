package report

import (
	"strings"
	"time"
	"unicode"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
)

const (
	maxNote = 4096
	// maxLease is a year, in seconds.
	maxLease = 366 * 24 * 3600
)

// plan reads when the stack is to start and end the event. The stack compares those times with its own clock.
func (f *fields) plan(r *pb.Request) {
	starts, hasStart := f.time("startsAt")
	ends, hasEnd := f.time("endsAt")
	if hasStart {
		r.StartsAt = starts.UnixMilli()
	}
	if hasEnd {
		r.EndsAt = ends.UnixMilli()
	}
	if hasStart && hasEnd && r.GetEndsAt() <= r.GetStartsAt() {
		f.fail("endsAt", "%s is %w: it is not after startsAt, %s", ends.Format(time.RFC3339), errImplausible, starts.Format(time.RFC3339))
	}
	if r.Lease, _ = f.whole("lease", 1, maxLease, " seconds"); r.GetLease() != 0 && !hasStart && !hasEnd {
		f.fail("lease", "needs startsAt or endsAt; any other event ends with its validity")
	}
}

// time refuses a time before ETSI's epoch, which a DENM cannot state.
func (f *fields) time(name string) (time.Time, bool) {
	text, ok := f.text(name)
	if !ok {
		return time.Time{}, false
	}
	t, err := textfile.ParseTime(text)
	if f.check(name, err); err != nil || !t.Before(its.TimestampIts(0).Time()) {
		return t, err == nil
	}
	hint := ""
	if n, err := textfile.ParseNumber(text); err == nil && n >= 1e11 {
		hint = ", and looks like a TimestampIts (milliseconds since 2004) for " + its.TimestampIts(n).Time().UTC().Format(time.RFC3339)
	}
	f.fail(name, "%s is %w: it reads as %s%s; give RFC 3339, or Unix seconds or milliseconds", text, errImplausible, t.Format(time.RFC3339), hint)
	return time.Time{}, false
}

func (f *fields) note() string {
	note, ok := f.text("note")
	switch {
	case !ok:
	case f.values["note"][0] == '{' || f.values["note"][0] == '[':
		f.fail("note", "must be text")
	case len(note) > maxNote:
		f.fail("note", "it is %d bytes long, and the limit is %d", len(note), maxNote)
	}
	// A feed's stray control character is no reason to lose its warning, and must not reach a terminal.
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' && r != '\t' {
			return -1
		}
		return r
	}, note)
}
