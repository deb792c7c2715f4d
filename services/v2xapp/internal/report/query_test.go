package report

import (
	"net/url"
	"testing"
)

// FuzzQuery checks that a query is refused, or lies within the limits.
func FuzzQuery(f *testing.F) {
	f.Add("since=2026-05-04T08:00:00+02:00&until=1803902400&limit=5000&next=3&order=newest&suppress=1h30m")
	f.Add("suppress=1,5")
	f.Fuzz(func(t *testing.T, query string) {
		parameters, _ := url.ParseQuery(query)
		if q, err := ReadHistoryQuery(parameters); err == nil &&
			(q.GetLimit() > MaxPage || q.GetUntil() != 0 && q.GetUntil() < q.GetSince() || (q.GetSince() > 0) != (parameters.Get("since") != "")) {
			t.Error(q)
		}
		if d, err := ParseSuppress(parameters.Get("suppress")); err == nil && (d < 0 || d > maxSuppress) {
			t.Error(d)
		}
	})
}
