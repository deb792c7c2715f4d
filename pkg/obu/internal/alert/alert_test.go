package alert

import (
	"math"
	"testing"
)

func TestStories(t *testing.T) {
	for _, story := range stories {
		t.Run(story.name, func(t *testing.T) {
			for seed := range uint64(25) {
				s := newScript(seed)
				story.play(s)
				got, changes := s.run()
				if got != story.want || got != "" && (changes[0].Distance < story.first[0] || changes[0].Distance > story.first[1]) {
					t.Fatalf("seed %d: got %q, want %q from %v m: %+v", seed, got, story.want, story.first, changes)
				}
			}
		})
	}
}

func TestLinkedDENMsAreOneAlertThatNamesThePartDrivenIn(t *testing.T) {
	s := newScript(0)
	s.noise = 0
	threeParts(s)
	s.drive(20, -900, 0, 1300, 0)
	var table Table
	for i, step := range s.steps {
		step.apply(&table)
		x, got := -900+20*float64(i-3), table.Of(action(3))
		want := Alert{Within, action(1), action(1), 3, 0}
		switch {
		case x < -500 || x >= 1200 || math.Mod(x, 400) == 0:
			continue
		case x < 0:
			want.State, want.Distance = Approaching, -x
		case x > 800:
			want.Part = action(3)
		case x > 400:
			want.Part = action(2)
		}
		if got.Distance = math.Round(got.Distance); got != want || len(table.Active()) != 1 {
			t.Fatalf("at %v m: got %+v, want %+v", x, got, want)
		}
	}
	for number := range 3 {
		table.Remove(s.steps[number].Put.Denm.Management.ActionId)
	}
	if table.Of(action(1)).State != Clear || len(table.events)+len(table.byAction) > 0 {
		t.Errorf("the table still holds %d events and %d actions", len(table.events), len(table.byAction))
	}
}

func BenchmarkMove(b *testing.B) {
	s := newScript(0)
	threeParts(s)
	s.drive(25, -900, 0, 1400, 0)
	var table Table
	for i := 0; b.Loop(); i++ {
		s.steps[i%len(s.steps)].apply(&table)
	}
}
