package sim

import (
	"fmt"
	"io"
	"math"
	"slices"
	"text/tabwriter"
	"time"
)

// Score counts warnings. A warning is one report of a hazard (the first, an
// update or the cancellation) for one vehicle.
type Score struct {
	// Reports is how many the edge accepted from the sensor.
	Reports int `json:"reports"`
	// Due warnings are those whose vehicle was in the area while they were the latest.
	Due       int `json:"due"`
	Delivered int `json:"delivered"`
	Missed    int `json:"missed"`
	// Repeated counts each time that a vehicle reported a warning again.
	Repeated int `json:"repeated"`
	// Irrelevant warnings arrived but were never due: the price of square tiles.
	Irrelevant int `json:"irrelevant"`
	// Stray warnings came on a tile that their hazard never touched.
	Stray int `json:"stray"`
}

// AlertScore counts drives through the area of a live hazard.
type AlertScore struct {
	// Concerned drives passed the hazard on its road, after enough of the area to be alerted in time.
	Concerned int `json:"concerned"`
	// InTime are those of them that were alerted for the last 50 m or more.
	InTime int `json:"inTime"`
	// Others left the area without passing the hazard.
	Others int `json:"others"`
	// OthersAlerted includes those that were on their way to it, and then turned off.
	OthersAlerted int `json:"othersAlerted"`
}

// Latency is the spread of the time from the start of a sensor's request until
// a vehicle in the area has decoded the warning, in milliseconds.
type Latency struct {
	Samples int     `json:"samples"`
	P50     float64 `json:"p50"`
	P90     float64 `json:"p90"`
	P99     float64 `json:"p99"`
	Max     float64 `json:"max"`
}

func latencyOf(all []time.Duration) Latency {
	if len(all) == 0 {
		return Latency{}
	}
	slices.Sort(all)
	at := func(share float64) float64 { return milliseconds(all[int(math.Ceil(share*float64(len(all))))-1]) }
	return Latency{len(all), at(0.5), at(0.9), at(0.99), at(1)}
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// Result is the outcome of a run.
type Result struct {
	// Vehicles is how many took part.
	Vehicles int `json:"vehicles"`
	// Seconds is the simulated time.
	Seconds float64 `json:"seconds"`
	Score
	Alerts AlertScore `json:"alerts"`
	// FailedReports were refused by the edge, or did not reach it. They are not judged.
	FailedReports int     `json:"failedReports"`
	Latency       Latency `json:"latencyMs"`
	// Subscriptions leaves out each vehicle's first tiles.
	Subscriptions          int     `json:"subscriptions"`
	SubscriptionsPerSecond float64 `json:"subscriptionsPerSecond"`
	// Counters are the sums of the vehicles' own.
	Counters map[string]uint64 `json:"counters"`
}

// Err tells why the run shows a fault, if it does.
func (r Result) Err() error {
	if r.Missed+r.Repeated+r.Stray+r.FailedReports == 0 {
		return nil
	}
	return fmt.Errorf("%d warnings were missed, %d repeated and %d stray; %d reports failed", r.Missed, r.Repeated, r.Stray, r.FailedReports)
}

// WriteTable writes the result for a reader.
func (r Result) WriteTable(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "%d vehicles for %.1f s, %d reports, %.1f subscriptions a second\n\n", r.Vehicles, r.Seconds, r.Reports, r.SubscriptionsPerSecond)
	fmt.Fprintf(table, "due\t%d\tthe vehicle was in the hazard's area\n", r.Due)
	fmt.Fprintf(table, "delivered\t%d\tdue, and arrived\n", r.Delivered)
	fmt.Fprintf(table, "missed\t%d\tdue, and never arrived\n", r.Missed)
	fmt.Fprintf(table, "repeated\t%d\treported twice by one vehicle\n", r.Repeated)
	fmt.Fprintf(table, "irrelevant\t%d\tarrived, though the vehicle stayed outside the area\n", r.Irrelevant)
	fmt.Fprintf(table, "stray\t%d\tarrived on a tile that the area never touched\n", r.Stray)
	if a := r.Alerts; a.Concerned+a.Others > 0 {
		fmt.Fprintf(table, "\nconcerned\t%d\tdrove past the hazard, on its road\n", a.Concerned)
		fmt.Fprintf(table, "in time\t%d\tconcerned, and alerted %d m or more before it\n", a.InTime, noticeMetres)
		fmt.Fprintf(table, "others\t%d\tdrove through its area, and not past it\n", a.Others)
		fmt.Fprintf(table, "others alerted\t%d\tneedlessly, or before they turned off\n", a.OthersAlerted)
	}
	if l := r.Latency; l.Samples > 0 {
		fmt.Fprintf(table, "\nFrom report to vehicle: p50 %.2f ms, p90 %.2f ms, p99 %.2f ms, most %.2f ms\n", l.P50, l.P90, l.P99, l.Max)
	}
	return table.Flush()
}
