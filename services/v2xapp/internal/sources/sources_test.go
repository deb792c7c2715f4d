package sources

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

var noon = time.Date(2027, 3, 1, 12, 0, 0, 0, time.UTC)

func expect(t *testing.T, table *Table, tokens string, after time.Duration, want string) {
	t.Helper()
	var got []string
	for _, s := range table.List(strings.Fields(tokens), noon.Add(after)) {
		got = append(got, s.Name+s.Kind+" "+s.State)
	}
	if strings.Join(got, ", ") != want {
		t.Errorf("after %v: got %q, want %q", after, got, want)
	}
}

func TestASourceGoesQuietWhenItIsOverdue(t *testing.T) {
	var table Table
	table.Hear(Sign{Name: "a", Every: 10, HasToken: true}, noon)
	table.Hear(Sign{Name: "b", HasToken: true}, noon)
	expect(t, &table, "a b c", 30*time.Second, "a ok, b ok, c unheard")
	expect(t, &table, "a b c", 31*time.Second, "a quiet, b ok, c unheard")
	expect(t, &table, "a b c", 48*time.Hour, "a quiet, b quiet, c unheard")
	expect(t, &table, "b", 0, "b ok")
}

func TestAReportDoesNotHideAFault(t *testing.T) {
	var table Table
	table.Hear(Sign{Name: "a", Every: 10, Fault: "no frames"}, noon)
	if table.Hear(Sign{Name: "a"}, noon.Add(4*time.Second)) || !table.Hear(Sign{Name: "a"}, noon.Add(20*time.Second)) {
		t.Error("requests are not news once in five seconds")
	}
	expect(t, &table, "", 40*time.Second, "a failing")
	table.Hear(Sign{Name: "a", Every: 10}, noon.Add(21*time.Second))
	expect(t, &table, "", 40*time.Second, "a ok")
}

func TestSourcesWithoutTokensAreToldApartAndForgotten(t *testing.T) {
	var table Table
	table.Hear(Sign{Kind: "sensor", Every: 10}, noon)
	table.Hear(Sign{Kind: "feed", Every: 60}, noon)
	expect(t, &table, "", time.Minute, "feed ok, sensor quiet")
	expect(t, &table, "", 25*time.Hour, "")

	for i := range maxSources + 1 {
		table.Hear(Sign{Name: fmt.Sprint(i)}, noon.Add(time.Duration(i)))
	}
	if list := table.List(nil, noon); len(list) != maxSources || list[0].Name != "1" {
		t.Errorf("%d sources, from %q", len(list), list[0].Name)
	}
}
