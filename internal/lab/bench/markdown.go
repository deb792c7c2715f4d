package bench

import (
	"fmt"
	"io"
	"strings"
)

// WriteMarkdown writes the result as the table of docs/performance.md, with one line for each row.
func (r Result) WriteMarkdown(w io.Writer) error {
	var text strings.Builder
	text.WriteString("| row | work | figures | goals |\n| --- | --- | --- | --- |\n")
	for _, row := range r.Rows {
		var figures, goals []string
		for _, f := range row.Figures {
			figures = append(figures, f.Contender+": "+f.summary())
		}
		for _, g := range row.Goals {
			goals = append(goals, g.verdict("met", "**missed**")+", "+g.String())
		}
		fmt.Fprintf(&text, "| `%s` | %s | %s | %s |\n", row.Name, row.Work, strings.Join(figures, "<br>"), strings.Join(goals, "<br>"))
	}
	_, err := io.WriteString(w, text.String())
	return err
}

func (f Figure) summary() string {
	var parts []string
	add := func(value float64, format string) {
		if value != 0 {
			parts = append(parts, fmt.Sprintf(format, digits(value)))
		}
	}
	add(f.P50, "%s ms")
	add(f.P99, "p99 %s")
	add(f.Last, "last %s")
	add(f.PerSecond, "%s a second")
	add(f.CPU, "CPU %s µs")
	if f.P50 == 0 { // a timed row does not wait for memory to settle
		add(f.PerClient, "%s KB")
	}
	if f.Private != 0 {
		add(f.Resident, "%s MB")
	}
	return strings.Join(parts, ", ")
}
