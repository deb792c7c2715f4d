package geocast

import (
	"cmp"
	"slices"

	"github.com/tilecast/tilecast/pkg/quadkey"
)

// maxPlusFilters bounds a subscriber's filters with a '+' among the tile's
// levels, which the index cannot look up.
const maxPlusFilters = 16

// The reasons for which a filter is refused.
const (
	// NoTile is the reason for a filter that matches no tile's topic.
	NoTile         Reason = "subscribe_not_allowed"
	maxFilters     Reason = "max_filters"
	maxPlusReached Reason = "max_plus_filters"
)

// Subscriber is one MQTT session. The zero value holds no filters.
type Subscriber struct {
	// Owner is for the caller, to find its way from a Delivery to the connection.
	Owner any

	filters []*filter
	// given is where the step met put its delivery for each prefix, counted from 1.
	met   uint64
	given [prefixes]int32
}

// Filter is an MQTT topic filter with its options (MQTT 5, 3.8.3.1).
type Filter struct {
	Name                       string
	Identifier                 int
	QoS                        byte
	NoLocal, RetainAsPublished bool
	// RetainHandling says when the live warnings are sent: 0 at each SUBSCRIBE,
	// 1 unless the subscriber holds the filter already, and 2 never.
	RetainHandling byte
}

type filter struct {
	Filter
	subscriptions []subscription
	// since is the step at which it was subscribed. replayed says that it has
	// brought the warnings from before that.
	since    uint64
	replayed bool
}

// subscription is a filter's entry under one prefix.
type subscription struct {
	pattern
	subscriber *Subscriber
	filter     *filter
	node       *node
	index      int
}

// Subscribe adds a filter, and delivers the live warnings that no other filter
// of the subscriber has brought. A filter that it holds already brings all of
// its warnings again, as it would retained messages (MQTT 5, 3.8.4).
func (r *Replica) Subscribe(to *Subscriber, options Filter, now Time) Output {
	if i := to.find(options.Name); i >= 0 {
		f := to.filters[i]
		if f.Filter = options; f.RetainHandling != 0 {
			return Output{}
		}
		f.replayed = true
		return Output{Deliveries: r.replay(f, now, func(*warning, prefix) bool { return true })}
	}
	f := newFilter(to, options)
	switch {
	case len(f.subscriptions) == 0:
		return Output{Refusal: NoTile}
	case len(to.filters) >= r.Limits.Filters:
		return Output{Refusal: maxFilters}
	case f.searches() && to.searching() >= maxPlusFilters:
		return Output{Refusal: maxPlusReached}
	}
	var out Output
	if f.replayed = f.RetainHandling != 2; f.replayed {
		out.Deliveries = r.replay(f, now, func(w *warning, p prefix) bool { return !to.wasBrought(w, p) })
	}
	r.attach(to, f)
	return out
}

// Resume gives a new subscriber the filters of a session that it continues. It
// delivers each live warning once, with the options of all filters that match.
func (r *Replica) Resume(to *Subscriber, filters []Filter, now Time) Output {
	var out Output
	given := map[Form]int{}
	for _, options := range filters {
		f := newFilter(to, options)
		f.replayed = true
		for _, d := range r.replay(f, now, func(w *warning, _ prefix) bool { return !w.retained || f.RetainHandling != 2 }) {
			if i, ok := given[d.Form()]; ok {
				out.Deliveries[i].add(f)
				continue
			}
			given[d.Form()] = len(out.Deliveries)
			out.Deliveries = append(out.Deliveries, d)
		}
		r.attach(to, f)
	}
	return out
}

func newFilter(to *Subscriber, options Filter) *filter {
	patterns := parseFilter(options.Name)
	f := &filter{Filter: options, subscriptions: make([]subscription, len(patterns))}
	for i, p := range patterns {
		f.subscriptions[i] = subscription{pattern: p, subscriber: to, filter: f}
	}
	return f
}

func (r *Replica) attach(to *Subscriber, f *filter) {
	f.since = r.step
	for i := range f.subscriptions {
		r.root.addSubscription(&f.subscriptions[i])
	}
	to.filters = append(to.filters, f)
}

// replay delivers the live warnings that match a filter and are wanted, in the order in which they were sent.
func (r *Replica) replay(f *filter, now Time, wanted func(*warning, prefix) bool) []Delivery {
	type match struct {
		*warning
		tile quadkey.Tile
	}
	var all []Delivery
	for i := range f.subscriptions {
		s := &f.subscriptions[i]
		var found []match
		r.step++
		r.root.candidates(s.tile, func(w *warning) {
			if w.visited == r.step || w.payloads[s.prefix] == nil || w.Expired(now.Wall) {
				return
			}
			w.visited = r.step
			if t, ok := w.replayed.match(s.pattern); ok && wanted(w, s.prefix) {
				found = append(found, match{w, t})
			}
		})
		slices.SortFunc(found, func(a, b match) int { return cmp.Compare(a.sentAt, b.sentAt) })
		all = slices.Grow(all, len(found))
		for _, m := range found {
			all = append(all, newDelivery(m.Message, s, m.tile, m.retained))
		}
	}
	return all
}

// wasBrought reports whether a filter that the subscriber holds has brought it this revision.
func (to *Subscriber) wasBrought(w *warning, p prefix) bool {
	for _, f := range to.filters {
		var reached footprint
		if f.since < w.sentAt {
			reached = w.sent
		} else if f.replayed {
			reached = w.replayed
		}
		for i := range f.subscriptions {
			if s := &f.subscriptions[i]; s.prefix == p {
				if _, ok := reached.match(s.pattern); ok {
					return true
				}
			}
		}
	}
	return false
}

func (f *filter) searches() bool {
	return slices.ContainsFunc(f.subscriptions, func(s subscription) bool { return s.rest != "" })
}

func (to *Subscriber) searching() (n int) {
	for _, f := range to.filters {
		if f.searches() {
			n++
		}
	}
	return n
}

func (to *Subscriber) find(name string) int {
	return slices.IndexFunc(to.filters, func(f *filter) bool { return f.Name == name })
}

// Unsubscribe reports whether the subscriber held the filter.
func (r *Replica) Unsubscribe(to *Subscriber, name string) bool {
	i := to.find(name)
	if i < 0 {
		return false
	}
	to.filters[i].detach()
	to.filters = slices.Delete(to.filters, i, i+1)
	return true
}

// Detach removes all of a subscriber's filters, and returns them for Resume.
func (r *Replica) Detach(to *Subscriber) []Filter {
	var filters []Filter
	for _, f := range to.filters {
		f.detach()
		filters = append(filters, f.Filter)
	}
	to.filters = nil
	return filters
}

func (f *filter) detach() {
	for i := range f.subscriptions {
		removeSubscription(&f.subscriptions[i])
	}
}

// Backlog returns how many deliveries the live warnings could make for one subscriber.
func (r *Replica) Backlog() int { return int(prefixCPM) * len(r.held) }

// Census counts the subscriptions to each tile, by quadkey, for about the first most tiles.
func (r *Replica) Census(most int) map[string]int {
	tiles := map[string]int{}
	r.root.census(quadkey.Tile{}, tiles, most)
	return tiles
}
