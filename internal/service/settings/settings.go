// Package settings holds the values that an operator may change while the
// services run.
package settings

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
)

// Values are the settings, and their flags. A flag's name is also its key in a ConfigMap.
type Values struct {
	Zoom           int `help:"Zoom of the tiles that topics are listed at, 1 to 22." default:"15"`
	Over10km       int `name:"over-10km" help:"Radius in metres of relevance distance 7." default:"20000"`
	MaxEvents      int `help:"Most events held at once." default:"100000"`
	MaxConnections int `help:"Most MQTT connections on one broker." default:"100000"`
	MaxFilters     int `help:"Most topic filters that one MQTT client may hold." default:"1024"`
	SensorRate     int `help:"Reports a second allowed to each sensor's token; 0 is no limit." default:"200"`
}

// Defaults returns the values that hold where nothing is set.
func Defaults() Values {
	return Values{Zoom: 15, Over10km: 20000, MaxEvents: 100000, MaxConnections: 100000, MaxFilters: 1024, SensorRate: 200}
}

type setting struct {
	value       *int
	least, most int
}

func (v *Values) byName() map[string]setting {
	return map[string]setting{
		"zoom":            {&v.Zoom, 1, 22},
		"over-10km":       {&v.Over10km, 10001, 65535},
		"max-events":      {&v.MaxEvents, 1, 1_000_000},
		"max-connections": {&v.MaxConnections, 1, 10_000_000},
		"max-filters":     {&v.MaxFilters, 1, 100_000},
		"sensor-rate":     {&v.SensorRate, 0, 1_000_000},
	}
}

func (v *Values) validate() error {
	var errs []error
	all := v.byName()
	for _, name := range slices.Sorted(maps.Keys(all)) {
		if s := all[name]; *s.value < s.least || *s.value > s.most {
			errs = append(errs, fmt.Errorf("%s: %d is outside %d to %d", name, *s.value, s.least, s.most))
		}
	}
	return errors.Join(errs...)
}

// Live is the values in force. A nil Live holds the defaults.
type Live struct {
	base    Values
	current atomic.Pointer[Values]
}

// New checks the values and puts them in force.
func New(base Values) (*Live, error) {
	if err := base.validate(); err != nil {
		return nil, err
	}
	l := &Live{base: base}
	l.current.Store(&base)
	return l, nil
}

// Get returns the values in force.
func (l *Live) Get() Values {
	if l == nil {
		return Defaults()
	}
	return *l.current.Load()
}

// Override lays changes over the values given to New. If any is bad, none is
// taken and the values in force stay.
func (l *Live) Override(changes map[string]string) error {
	next := l.base
	all := next.byName()
	for _, name := range slices.Sorted(maps.Keys(changes)) {
		s, ok := all[name]
		if !ok {
			return fmt.Errorf("%q is no setting; there are %s", name, strings.Join(slices.Sorted(maps.Keys(all)), ", "))
		}
		var err error
		if *s.value, err = strconv.Atoi(strings.TrimSpace(changes[name])); err != nil {
			return fmt.Errorf("%s: %q is not a whole number", name, changes[name])
		}
	}
	if err := next.validate(); err != nil {
		return err
	}
	l.current.Store(&next)
	return nil
}
