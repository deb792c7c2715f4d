package bench

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
)

// Result is what a run measured.
type Result struct {
	Machine Machine `json:"machine"`
	Rows    []Row   `json:"rows"`
}

// Machine is where it ran.
type Machine struct {
	Processor string `json:"processor"`
	Cores     int    `json:"cores"`
	Go        string `json:"go"`
	Mosquitto string `json:"mosquitto,omitempty"`
}

// Row is one kind of work.
type Row struct {
	Name string `json:"name"`
	Work string `json:"work"`
	// Gap is the time from one warning to the next, where they follow a schedule.
	Gap     float64  `json:"gapMs,omitempty"`
	Figures []Figure `json:"figures"`
	Goals   []Goal   `json:"goals"`
}

// Figure is how one contender did. What a row does not measure is zero.
type Figure struct {
	Contender string `json:"contender"`
	// Samples is how many times P50 and P99 are taken from.
	Samples int     `json:"samples,omitempty"`
	P50     float64 `json:"p50Ms,omitempty"`
	P99     float64 `json:"p99Ms,omitempty"`
	// Last is when the last vehicle of a storm was done, and Resumed how many resumed their TLS session.
	Last    float64 `json:"lastMs,omitempty"`
	Resumed int     `json:"resumed,omitempty"`
	// Checked counts the deliveries, or the stored events, that were found right.
	Checked   int     `json:"checked,omitempty"`
	PerSecond float64 `json:"perSecond,omitempty"`
	// CPU is the contender's processor time for each delivery or operation.
	CPU       float64 `json:"cpuMicroseconds,omitempty"`
	PerClient float64 `json:"kilobytesPerClient,omitempty"`
	Resident  float64 `json:"residentMegabytes,omitempty"`
	// Private is the part of Resident that is not pages of files, such as the program's own.
	Private float64 `json:"privateMegabytes,omitempty"`
}

// Goal is a measured value and the bound that it should keep.
type Goal struct {
	What     string  `json:"what"`
	Measured float64 `json:"measured"`
	// Bound is "at most" or "at least".
	Bound string  `json:"bound"`
	Limit float64 `json:"limit"`
	Met   bool    `json:"met"`
}

func (g Goal) String() string {
	return fmt.Sprintf("%s: %s (%s %g)", g.What, digits(g.Measured), g.Bound, g.Limit)
}

func (g Goal) verdict(met, missed string) string {
	if g.Met {
		return met
	}
	return missed
}

func (r *Row) atMost(what string, measured, limit float64) {
	r.Goals = append(r.Goals, Goal{what, measured, "at most", limit, measured <= limit})
}

func (r *Row) atLeast(what string, measured, limit float64) {
	r.Goals = append(r.Goals, Goal{what, measured, "at least", limit, measured >= limit})
}

func (r *Row) figure(contender string) (Figure, bool) {
	i := slices.IndexFunc(r.Figures, func(f Figure) bool { return f.Contender == contender })
	if i < 0 {
		return Figure{}, false
	}
	return r.Figures[i], true
}

func timed(contender string, times []time.Duration) Figure {
	return Figure{Contender: contender, Samples: len(times), P50: milliseconds(percentile(times, 50)), P99: milliseconds(percentile(times, 99))}
}

// percentile is by nearest rank, so the 99th of fewer than 100 is the slowest.
func percentile(times []time.Duration, p int) time.Duration {
	return slices.Sorted(slices.Values(times))[(len(times)*p+99)/100-1]
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

func microsecondsEach(d time.Duration, n int) float64 { return 1000 * milliseconds(d) / float64(n) }

var columns = []struct {
	title string
	value func(Figure) string
}{
	{"p50 ms", func(f Figure) string { return digits(f.P50) }},
	{"p99 ms", func(f Figure) string { return digits(f.P99) }},
	{"last ms", func(f Figure) string { return digits(f.Last) }},
	{"resumed", func(f Figure) string { return count(f.Resumed) }},
	{"a second", func(f Figure) string { return digits(f.PerSecond) }},
	{"CPU µs each", func(f Figure) string { return digits(f.CPU) }},
	{"KB each", func(f Figure) string { return digits(f.PerClient) }},
	{"resident MB", func(f Figure) string { return digits(f.Resident) }},
	{"not of files", func(f Figure) string { return digits(f.Private) }},
	{"samples", func(f Figure) string { return count(f.Samples) }},
	{"checked", func(f Figure) string { return count(f.Checked) }},
}

// WriteTable writes the result for a reader.
func (r Result) WriteTable(w io.Writer) error {
	var text strings.Builder
	fmt.Fprintf(&text, "%d cores of %s, loopback, %s", r.Machine.Cores, r.Machine.Processor, r.Machine.Go)
	if r.Machine.Mosquitto != "" {
		fmt.Fprintf(&text, ", Mosquitto %s", r.Machine.Mosquitto)
	}
	text.WriteString("\n")
	for _, row := range r.Rows {
		if fmt.Fprintf(&text, "\n%s: %s", row.Name, row.Work); row.Gap > 0 {
			fmt.Fprintf(&text, "; warnings %s ms apart", digits(row.Gap))
		}
		text.WriteString("\n")
		row.writeFigures(&text)
		for _, g := range row.Goals {
			fmt.Fprintf(&text, "  %-6s  %s\n", g.verdict("met", "MISSED"), g)
		}
	}
	_, err := io.WriteString(w, text.String())
	return err
}

func (r Row) writeFigures(text *strings.Builder) {
	lines := []string{"\t"}
	for _, f := range r.Figures {
		lines = append(lines, fmt.Sprintf("%-26s\t", f.Contender))
	}
	for _, column := range columns {
		if !slices.ContainsFunc(r.Figures, func(f Figure) bool { return column.value(f) != "-" }) {
			continue
		}
		lines[0] += column.title + "\t"
		for i, f := range r.Figures {
			lines[i+1] += column.value(f) + "\t"
		}
	}
	table := tabwriter.NewWriter(text, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(table, strings.Join(lines, "\n"))
	_ = table.Flush()
}

// digits writes at least three significant digits.
func digits(v float64) string {
	if v == 0 {
		return "-"
	}
	return strconv.FormatFloat(v, 'f', max(0, 2-int(math.Floor(math.Log10(math.Abs(v))))), 64)
}

func count(n int) string {
	if n == 0 {
		return "-"
	}
	return strconv.Itoa(n)
}
