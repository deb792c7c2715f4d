package dcc

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// Algorithm chooses how the channel busy ratio limits a station.
type Algorithm uint8

// The algorithms.
const (
	Auto     Algorithm = iota // Adaptive on a radio channel, Off on a wire
	Off                       // every packet goes at once
	Reactive                  // TS 102 687, clause 5.3
	Adaptive                  // clause 5.4: LIMERIC
)

var algorithmNames = []string{"auto", "off", "reactive", "adaptive"}

// String returns the algorithm's name in lower case.
func (a Algorithm) String() string { return algorithmNames[a] }

// MarshalText writes the name.
func (a Algorithm) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// UnmarshalText reads a name in any letter case.
func (a *Algorithm) UnmarshalText(text []byte) error {
	i := slices.Index(algorithmNames, strings.ToLower(string(text)))
	if i < 0 {
		return fmt.Errorf("congestion control %q: want one of %s", text, strings.Join(algorithmNames, ", "))
	}
	*a = Algorithm(i)
	return nil
}

// controller turns measurements of the channel into a pause after each packet.
type controller interface {
	// measure takes the busy ratio of the last sampleInterval.
	measure(busyRatio float64)
	pause(airtime time.Duration) time.Duration
	describe(*State)
}

const sampleInterval = 100 * time.Millisecond // T_CBR

// reactiveStates is table A.1, for packets of up to 1 ms.
var reactiveStates = [...]struct {
	name  string
	from  float64
	pause time.Duration
}{
	{"relaxed", 0, 100 * time.Millisecond},
	{"active1", 0.30, 200 * time.Millisecond},
	{"active2", 0.40, 400 * time.Millisecond},
	{"active3", 0.50, 500 * time.Millisecond},
	{"restrictive", 0.60, time.Second},
}

type reactive struct{ state int }

// measure moves to a neighbouring state at most, as clause 5.3 demands.
func (r *reactive) measure(busyRatio float64) {
	if busyRatio < reactiveStates[r.state].from {
		r.state--
	} else if r.state+1 < len(reactiveStates) && busyRatio >= reactiveStates[r.state+1].from {
		r.state++
	}
}

func (r *reactive) pause(time.Duration) time.Duration { return reactiveStates[r.state].pause }
func (r *reactive) describe(s *State)                 { s.Level = reactiveStates[r.state].name }

// The parameters of the adaptive algorithm: table 3 and annex B.
const (
	// TargetBusyRatio is the load that the adaptive algorithm steers towards.
	TargetBusyRatio = 0.68

	alpha, beta                 = 0.016, 0.0012
	leastShare, greatestShare   = 0.0006, 0.03
	steepestFall, steepestGain  = -0.00025, 0.0005
	shortestPause, longestPause = 25 * time.Millisecond, time.Second
)

type adaptive struct {
	share    float64 // δ: the part of the time that this station may transmit
	smoothed float64
	previous float64
	samples  int
}

func newAdaptive() *adaptive { return &adaptive{share: (leastShare + greatestShare) / 2} }

// measure runs the five steps of clause 5.4 on every second sample.
func (a *adaptive) measure(busyRatio float64) {
	if a.samples++; a.samples%2 == 1 {
		a.previous = busyRatio
		return
	}
	mean := (a.previous + busyRatio) / 2
	if a.samples == 2 {
		a.smoothed = mean
	}
	a.smoothed = (a.smoothed + mean) / 2
	offset := min(max(beta*(TargetBusyRatio-a.smoothed), steepestFall), steepestGain)
	a.share = min(max((1-alpha)*a.share+offset, leastShare), greatestShare)
}

func (a *adaptive) pause(airtime time.Duration) time.Duration {
	return min(max(time.Duration(float64(airtime)/a.share), shortestPause), longestPause)
}

func (a *adaptive) describe(s *State) { s.DutyCycle = a.share }
