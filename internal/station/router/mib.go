package router

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Forwarding is an algorithm of annexes E and F.
type Forwarding uint8

// The algorithms.
const (
	// Contention broadcasts. Receivers wait, the best placed least, and give up
	// when they hear another forward the packet (CBF).
	Contention Forwarding = iota
	// Greedy hands a packet to the neighbour nearest its destination.
	Greedy
	// Simple has every station in the area broadcast the packet once.
	Simple
)

// String returns "cbf", "greedy" or "simple".
func (f Forwarding) String() string { return [...]string{"cbf", "greedy", "simple"}[f] }

// MIB holds the protocol's constants (annex H). Start from [DefaultMIB].
type MIB struct {
	HopLimit          int
	Lifetime          time.Duration
	MaxLifetime       time.Duration
	MaxSDU            int // bytes, with the BTP header
	MaxAreaKm2        int
	MaxDataRateKB     int // a second from one source, beyond which nothing of it is forwarded
	MinRepeatInterval time.Duration

	EntryLifetime time.Duration // in the location table
	MaxEntries    int
	DuplicateList int // sequence numbers kept for each source, at least

	BeaconInterval time.Duration // 0 sends no beacons
	BeaconJitter   time.Duration

	LookupInterval time.Duration
	LookupRetries  int

	LookupBufferKB, UnicastBufferKB, BroadcastBufferKB, ContentionBufferKB int

	TowardArea    Forwarding // Greedy or Contention; also toward one station
	InsideArea    Forwarding // Contention or Simple
	ContentionMin time.Duration
	ContentionMax time.Duration
	RangeMetres   int // at which the wait is ContentionMin
}

// DefaultMIB returns the standard's defaults, but for the largest area, which is
// that of the car makers' profile.
func DefaultMIB() MIB {
	return MIB{
		HopLimit: 10, Lifetime: time.Minute, MaxLifetime: 10 * time.Minute,
		MaxSDU: 1398, MaxAreaKm2: 80, MaxDataRateKB: 100, MinRepeatInterval: 100 * time.Millisecond,
		EntryLifetime: 20 * time.Second, MaxEntries: 16384, DuplicateList: 8,
		BeaconInterval: 3 * time.Second, BeaconJitter: 750 * time.Millisecond,
		LookupInterval: time.Second, LookupRetries: 10,
		LookupBufferKB: 1024, UnicastBufferKB: 256, BroadcastBufferKB: 1024, ContentionBufferKB: 256,
		TowardArea: Greedy, InsideArea: Contention,
		ContentionMin: time.Millisecond, ContentionMax: 100 * time.Millisecond, RangeMetres: 1000,
	}
}

// setting is one field of a MIB, with its bounds.
type setting interface {
	set(text string) error
	check() error
}

type bounded[T int | time.Duration] struct {
	value       *T
	least, most T
}

func (b bounded[T]) set(text string) (err error) {
	switch value := any(b.value).(type) {
	case *int:
		*value, err = strconv.Atoi(text)
	case *time.Duration:
		*value, err = time.ParseDuration(text)
	}
	if err != nil {
		return fmt.Errorf("is %q: want %v to %v", text, b.least, b.most)
	}
	return nil
}

func (b bounded[T]) check() error {
	if *b.value < b.least || *b.value > b.most {
		return fmt.Errorf("is %v: want %v to %v", *b.value, b.least, b.most)
	}
	return nil
}

// choice is Contention or one other algorithm.
type choice struct {
	value *Forwarding
	other Forwarding
}

func (c choice) set(text string) error {
	for _, f := range []Forwarding{Contention, c.other} {
		if strings.EqualFold(text, f.String()) {
			*c.value = f
			return nil
		}
	}
	return fmt.Errorf("is %q: want %v or %v", text, Contention, c.other)
}

func (c choice) check() error { return c.set(c.value.String()) }

func (m *MIB) settings() map[string]setting {
	type count = bounded[int]
	type span = bounded[time.Duration]
	const longestLifetime, largestBufferKB = 6300 * time.Second, 1 << 16
	return map[string]setting{
		"hop-limit":           count{&m.HopLimit, 1, 255},
		"lifetime":            span{&m.Lifetime, shortestLifetime, m.MaxLifetime},
		"max-lifetime":        span{&m.MaxLifetime, shortestLifetime, longestLifetime},
		"max-sdu":             count{&m.MaxSDU, 4, 65535},
		"max-area-km2":        count{&m.MaxAreaKm2, 1, 20000},
		"max-data-rate-kb":    count{&m.MaxDataRateKB, 1, 1 << 20},
		"min-repeat-interval": span{&m.MinRepeatInterval, time.Millisecond, time.Hour},
		"entry-lifetime":      span{&m.EntryLifetime, time.Second, time.Hour},
		"max-entries":         count{&m.MaxEntries, 1, 1 << 20},
		"duplicate-list":      count{&m.DuplicateList, 1, longestDuplicateList},
		"beacon-interval":     span{&m.BeaconInterval, 0, time.Hour},
		"beacon-jitter":       span{&m.BeaconJitter, 0, time.Hour},
		"lookup-interval":     span{&m.LookupInterval, time.Millisecond, time.Hour},
		"lookup-retries":      count{&m.LookupRetries, 0, 255},
		"lookup-buffer-kb":    count{&m.LookupBufferKB, 2, largestBufferKB},
		"unicast-buffer-kb":   count{&m.UnicastBufferKB, 2, largestBufferKB},
		"broadcast-buffer-kb": count{&m.BroadcastBufferKB, 2, largestBufferKB},
		"cbf-buffer-kb":       count{&m.ContentionBufferKB, 2, largestBufferKB},
		"toward-area":         choice{&m.TowardArea, Greedy},
		"inside-area":         choice{&m.InsideArea, Simple},
		"cbf-min":             span{&m.ContentionMin, 0, m.ContentionMax},
		"cbf-max":             span{&m.ContentionMax, 0, time.Minute},
		"range-m":             count{&m.RangeMetres, 1, 100000},
	}
}

// Validate names the first setting that is out of bounds.
func (m MIB) Validate() error {
	settings := m.settings()
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		if err := settings[name].check(); err != nil {
			return fmt.Errorf("GeoNetworking setting %s %w", name, err)
		}
	}
	return nil
}

// UnmarshalText reads changes to the defaults, such as
// "hop-limit=5,inside-area=simple", so that a MIB can be a flag.
func (m *MIB) UnmarshalText(text []byte) error {
	read := DefaultMIB()
	settings := read.settings()
	for pair := range strings.SplitSeq(string(text), ",") {
		if strings.TrimSpace(pair) == "" {
			continue
		}
		name, value, _ := strings.Cut(pair, "=")
		name = strings.ToLower(strings.TrimSpace(name))
		s, known := settings[name]
		if !known {
			return fmt.Errorf("unknown GeoNetworking setting %q: want NAME=VALUE with one of %s", name, strings.Join(slices.Sorted(maps.Keys(settings)), ", "))
		}
		if err := s.set(strings.TrimSpace(value)); err != nil {
			return fmt.Errorf("GeoNetworking setting %s %w", name, err)
		}
	}
	if err := read.Validate(); err != nil {
		return err
	}
	*m = read
	return nil
}
