package hazard

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/tilecast/tilecast/internal/source/feed/record"
	"github.com/tilecast/tilecast/pkg/its"
)

// fact is a record with what it means.
type fact struct {
	*record.Record
	// kind has no cause if the record is a measure that states none.
	kind kind
	// isMeasure says that the record is what was done about a hazard, and not the hazard itself.
	isMeasure bool
	// closed and narrowed say that it closes the road, or some lanes, to all vehicles.
	closed, narrowed bool
	windows          []record.Window
	// skipped is why the record is in no report, should that be so.
	skipped string
}

// precedence orders causes: where several are at one place, the driver hears of the first.
var precedence = []its.CauseCodeType{
	wrongWay, accident, people, animal, stationaryVehicle, obstacle, violence, collisionRisk, emergencyVehicle, rescue, roadworks, impassability,
	slowVehicle, adhesion, aquaplaning, surface, trafficCondition, visibility, precipitation, wind, danger, 0,
}

func compareFacts(a, b *fact) int {
	order := func(f *fact) int {
		rank := slices.Index(precedence, f.kind.cause)
		if f.isMeasure {
			rank += len(precedence)
		}
		return rank
	}
	return cmp.Compare(order(a), order(b))
}

// kindOf returns the kind of the most telling of some terms, if the table has any of them.
func kindOf(terms []record.Term) (best kind, known bool) {
	weight := func(t record.Term, k kind) int {
		switch {
		case k.cause == 0:
			return k.sub
		case t.Element == "drivingConditionType", t.Element == "relativeTrafficFlow": // these only qualify another
			return 10
		}
		return 20 + min(k.sub, 1)
	}
	most := -1
	for _, t := range terms {
		k, ok := byValue[[2]string{t.Element, t.Value}]
		if !ok {
			k, ok = byValue[[2]string{t.Element, "*"}]
		}
		if ok && weight(t, k) > most {
			best, most = k, weight(t, k)
		}
	}
	return best, most >= 0
}

// causeOf goes by the detailed cause where there is one, so that light rain is not taken for bad weather.
func causeOf(terms []record.Term) kind {
	detailed := slices.DeleteFunc(slices.Clone(terms), func(t record.Term) bool { return t.Element == "causeType" })
	k, known := kindOf(detailed)
	if !known {
		k, _ = kindOf(terms)
	}
	return k
}

// classify sets skipped if the record is no hazard.
func classify(r *record.Record) *fact {
	own, known := kindOf(r.Terms)
	if !known {
		own = byType[r.Type]
	}
	cause := causeOf(r.Causes)
	if r.Type == "GenericSituationRecord" && cause != harmless {
		own = cause
	}
	f := &fact{Record: r, kind: own, isMeasure: own.cause == 0}
	if !r.Impact.SomeVehicles {
		// A carriageway's "closure" that leaves lanes open is one of lanes.
		f.closed = r.Impact.Closed || own == roadClosure && !r.Impact.Narrowed
		f.narrowed = !f.closed && (r.Impact.Narrowed || own == laneClosure)
	}
	switch vague := own.sub == 0 && (own.cause == cause.cause || own.cause == obstacle && cause.cause != 0); {
	case own == harmless && (!f.closed || r.Type == "ReroutingManagement"):
		f.skipped = notAHazard(r)
	case f.isMeasure && cause.cause == 0:
		f.kind = kind{}
	case f.isMeasure, vague:
		f.kind = cause
	}
	if r.Probability == "riskOf" && !isWeather(f.kind.cause) {
		f.skipped = cmp.Or(f.skipped, "not a hazard: the feed states only a risk of it")
	}
	return f
}

func isWeather(c its.CauseCodeType) bool {
	return c == adhesion || c == aquaplaning || c == wind || c == visibility || c == precipitation
}

func notAHazard(r *record.Record) string {
	what := cmp.Or(r.Type, "a record without a type")
	if len(r.Terms) > 0 && r.Terms[0].Value != r.Type {
		what += " (" + r.Terms[0].Value + ")"
	}
	if r.Impact.SomeVehicles {
		what += " for some vehicles only"
	}
	return fmt.Sprintf("not a hazard: %s", what)
}

// closedBy has ETSI's reasons for an impassable road.
var closedBy = map[string]int{
	"flooding": 1, "flashFloods": 1, "avalanches": 2, "landslips": 4, "mudSlide": 4, "closedPermanentlyForTheWinter": 6,
	"earthquakeDamage": 8, "fallenTrees": 9, "rockfalls": 10, "sewerOverflow": 11, "stormDamage": 12, "subsidence": 13,
	"burstPipe": 14, "burstWaterMain": 15, "fallenPowerCables": 16, "snowDrifts": 17,
}

// combine returns what to tell a driver of some facts at one place, the foremost first.
func combine(facts []*fact) kind {
	k := facts[0].kind
	closed := slices.ContainsFunc(facts, func(f *fact) bool { return f.closed })
	narrowed := slices.ContainsFunc(facts, func(f *fact) bool { return f.narrowed })
	switch works := k.cause == roadworks; {
	case works && closed:
		return kind{roadworks, closedRoad}
	case closed && (k.cause == 0 || k.cause == surface || k.cause == obstacle || isWeather(k.cause)):
		k = kind{impassability, 0}
		for _, f := range facts {
			for _, t := range slices.Concat(f.Terms, f.Causes) {
				k.sub = cmp.Or(k.sub, closedBy[t.Value])
			}
		}
	case works && narrowed && facts[0].Impact.Moving:
		return kind{roadworks, movingClosure}
	case narrowed && (works || k.cause == 0): // ETSI has no other cause for a closed lane
		return kind{roadworks, closedLane}
	}
	return k
}
