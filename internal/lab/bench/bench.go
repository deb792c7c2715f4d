// Package bench measures how soon the last vehicle has a warning, and what that
// costs, beside Mosquitto, stock mochi and a bare program that only writes to
// sockets. Every contender and every crowd of vehicles is a process of its own,
// on loopback, and every delivery is checked.
package bench

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"time"
)

// Config says what to measure.
type Config struct {
	// Program is the path of tilecast.
	Program string
	// Rows names the rows to run. None means the default ones.
	Rows []string
	// Scale multiplies the numbers of vehicles and events, and Effort the number of reports.
	Scale, Effort float64
	// Dir is where the edges keep their data. Empty means the system's temporary folder.
	Dir string
	// Against, where set, is the path of another build of tilecast to compare with.
	Against string
	// Brokers names running brokers to compare with, each listener as NAME=URL. BrokerCA signed their certificates.
	Brokers  []string
	BrokerCA string
	// Progress, where set, is told of each step.
	Progress io.Writer
}

type row struct {
	name    string
	measure func(*trial) error
}

var defaultRows = []row{
	{"tls-2000", func(t *trial) error { return t.secureCrowd(2000, 12, 0) }},
	{"tls-9000", func(t *trial) error { return t.secureCrowd(9000, 3, 0) }},
	{"qos1-2000", func(t *trial) error { return t.secureCrowd(2000, 8, 1) }},
	{"qos1-9000", func(t *trial) error { return t.secureCrowd(9000, 3, 1) }},
	{"websocket", (*trial).webSocket},
	{"replicas", (*trial).replicas},
	{"storm", (*trial).storm},
	{"alert", (*trial).alert},
	{"crowd-2000", func(t *trial) error { return t.crowd(2000, 8) }},
	{"tile-change", (*trial).tileChange},
	{"urgent", (*trial).urgent},
	{"objects", (*trial).objects},
	{"durable", (*trial).durable},
	{"memory", (*trial).memory},
	{"memory-tls", func(t *trial) error { return t.sessionMemory(true, false) }},
	{"memory-lasting", func(t *trial) error { return t.sessionMemory(false, true) }},
	{"memory-events", (*trial).eventMemory},
	{"start", (*trial).start},
}

// rows adds those that run only when they are named.
var rows = slices.Concat(defaultRows, []row{
	{"crowd-10000", func(t *trial) error { return t.crowd(10000, 7) }},
	{"spread", (*trial).spread},
	{"one", func(t *trial) error { return t.one(true) }},
	{"one-paused", func(t *trial) error { return t.one(false) }},
	{"local", (*trial).local},
	{"memory-tls-lasting", func(t *trial) error { return t.sessionMemory(true, true) }},
})

// RowNames lists the rows in the order that they run.
func RowNames() []string {
	var names []string
	for _, r := range rows {
		names = append(names, r.name)
	}
	return names
}

// Run measures. A delivery that is missing, repeated or wrong is an error, and
// the result then holds the rows before it. A missed goal is no error.
func Run(ctx context.Context, cfg Config) (Result, error) {
	result := Result{Machine: Machine{Processor: processorName(), Cores: runtime.NumCPU(), Go: runtime.Version()}}
	for _, name := range cfg.Rows {
		if !slices.Contains(RowNames(), name) {
			return result, fmt.Errorf("%q is no row; there are %s", name, strings.Join(RowNames(), ", "))
		}
	}
	if !(cfg.Scale > 0 && cfg.Scale <= 5) {
		return result, fmt.Errorf("--scale: %g is not above 0 and at most 5", cfg.Scale)
	}
	if !(cfg.Effort > 0 && cfg.Effort <= 20) {
		return result, fmt.Errorf("--effort: %g is not above 0 and at most 20", cfg.Effort)
	}
	brokers, err := parseBrokers(cfg.Brokers)
	if err != nil {
		return result, err
	}
	if cfg.Against != "" {
		if cfg.Against, err = exec.LookPath(cfg.Against); err != nil {
			return result, fmt.Errorf("--against: %w", err)
		}
	}
	if err := allowFiles(int(10000*cfg.Scale) + 500); err != nil {
		return result, err
	}
	if cfg.Progress == nil {
		cfg.Progress = io.Discard
	}
	mosquitto := findMosquitto()
	if mosquitto == "" {
		fmt.Fprintln(cfg.Progress, "mosquitto is not installed, so the goals that compare with it are left out")
	} else {
		help, _ := exec.Command(mosquitto, "-h").Output() // it exits 3
		first, _, _ := strings.Cut(string(help), "\n")
		result.Machine.Mosquitto = strings.TrimPrefix(first, "mosquitto version ")
	}

	chosen := defaultRows
	if len(cfg.Rows) > 0 {
		chosen = slices.DeleteFunc(slices.Clone(rows), func(r row) bool { return !slices.Contains(cfg.Rows, r.name) })
	}
	for i, r := range chosen {
		t := &trial{Config: cfg, ctx: ctx, mosquitto: mosquitto, brokers: brokers, row: Row{Name: r.name}, label: fmt.Sprintf("[%d/%d] %s", i+1, len(chosen), r.name)}
		if err := t.run(r.measure); ctx.Err() != nil {
			return result, fmt.Errorf("%s: interrupted", r.name)
		} else if err != nil {
			return result, fmt.Errorf("%s: %w", r.name, err)
		}
		result.Rows = append(result.Rows, t.row)
	}
	return result, nil
}

// trial is one row being measured. Its processes and files end with it.
type trial struct {
	Config
	ctx       context.Context
	mosquitto string
	brokers   []runningBroker
	label     string
	folder    string
	processes []*process
	row       Row
}

func (t *trial) run(measure func(*trial) error) (err error) {
	if t.folder, err = os.MkdirTemp(t.Dir, "tilecast-bench-"); err != nil {
		return fmt.Errorf("--dir: %w", err)
	}
	defer os.RemoveAll(t.folder)
	defer func() {
		for _, p := range t.processes {
			p.kill()
		}
	}()
	began := time.Now()
	if err := measure(t); err != nil {
		return err
	}
	t.progress("done in %.0f s", time.Since(began).Seconds())
	return nil
}

func (t *trial) progress(format string, args ...any) {
	fmt.Fprintf(t.Progress, "%s: %s\n", t.label, fmt.Sprintf(format, args...))
}

func (t *trial) describe(format string, args ...any) {
	t.row.Work = fmt.Sprintf(format, args...)
	t.progress("%s", t.row.Work)
}

func (t *trial) scaled(n int) int { return max(1, int(float64(n)*t.Scale)) }

func (t *trial) repeats(n int) int { return max(1, int(float64(n)*t.Effort)) }

// settle gives processes time to come to rest. A run with little effort waits little.
func (t *trial) settle(d time.Duration) { time.Sleep(time.Duration(float64(d) * min(t.Effort, 1))) }
