package recent

import (
	"slices"
	"testing"
	"time"
)

func TestTable(t *testing.T) {
	table := New[string, int](3, 10*time.Second)
	expect := func(now time.Duration, want ...string) {
		t.Helper()
		var got []string
		for key := range table.All(now) {
			got = append(got, key)
		}
		if !slices.Equal(got, want) || table.Len(now) != len(want) {
			t.Fatalf("at %v: %v, want %v", now, got, want)
		}
	}
	for i, key := range []string{"a", "b", "c", "a", "d"} {
		value, isNew := table.Touch(key, time.Duration(i)*time.Second)
		if isNew != (i != 3) || isNew != (*value == 0) {
			t.Fatalf("touch %d: new %v, value %d", i, isNew, *value)
		}
		*value = 1
	}
	expect(4*time.Second, "d", "a", "c")
	if table.Get("c", 12*time.Second-1) == nil || table.Get("c", 12*time.Second) != nil {
		t.Error("c does not expire 10 s after its touch")
	}
	expect(13*time.Second, "d")
	if table.Evicted() != 1 {
		t.Errorf("%d evicted, want b alone", table.Evicted())
	}
}
