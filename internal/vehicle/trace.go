package vehicle

import (
	"encoding/csv"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/pkg/obu"
)

// Trace is a CSV file of what vehicles did and heard. It is safe for concurrent
// use. A nil Trace writes nothing.
type Trace struct {
	mu   sync.Mutex
	file *os.File
	rows *csv.Writer
}

// CreateTrace starts a trace at path, or returns nil where that is empty. It
// refuses to overwrite any of the inputs.
func CreateTrace(path string, inputs ...string) (*Trace, error) {
	if path == "" {
		return nil, nil
	}
	if existing, err := os.Stat(path); err == nil {
		for _, input := range inputs {
			if other, err := os.Stat(input); err == nil && os.SameFile(existing, other) {
				return nil, fmt.Errorf("--trace: %s is also an input, and would be overwritten", path)
			}
		}
	}
	file, err := os.Create(path)
	if err != nil {
		return nil, fmt.Errorf("--trace: %w", err)
	}
	t := &Trace{file: file, rows: csv.NewWriter(file)}
	if t.write("time", "vehicle", "latitude", "longitude", "event", "topic", "message"); t.rows.Error() != nil {
		return nil, t.Close()
	}
	return t, nil
}

// Tile records a subscription or an unsubscription.
func (t *Trace) Tile(vehicle string, change obu.TileChange) {
	if t == nil {
		return
	}
	event := "unsubscribe"
	if change.Subscribed {
		event = "subscribe"
	}
	t.row(time.Now(), vehicle, change.Fix, event, change.Tile.Topic(), "")
}

// Warning records a DENM that was news to the vehicle.
func (t *Trace) Warning(vehicle string, w obu.Warning) {
	if t != nil && w.Status != obu.StatusExpired { // for which no message came
		t.row(w.Time, vehicle, w.Fix, "denm", w.Topic, w.String())
	}
}

func (t *Trace) row(at time.Time, vehicle string, fix obu.Fix, event, topic, message string) {
	var latitude, longitude string
	if fix.Valid {
		latitude, longitude = strconv.FormatFloat(fix.Position.Latitude, 'f', 6, 64), strconv.FormatFloat(fix.Position.Longitude, 'f', 6, 64)
	}
	t.write(textfile.FormatTime(at), asText(vehicle), latitude, longitude, event, asText(topic), asText(message))
}

// write flushes each row, so that a trace is whole up to a crash. Close reports any error.
func (t *Trace) write(row ...string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	_ = t.rows.Write(row)
	t.rows.Flush()
}

// asText keeps a spreadsheet from running a cell as a formula, even one that
// splits rows at semicolons or tabs, and a terminal from obeying it.
func asText(s string) string {
	s = strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || r == ';' {
			return ' '
		}
		return r
	}, s)
	if strings.IndexAny(strings.TrimSpace(s), "=+-@＝＋－＠") == 0 {
		return "'" + s
	}
	return s
}

// Close ends the trace, and reports whether all of it was written.
func (t *Trace) Close() error {
	if t == nil {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := errors.Join(t.rows.Error(), t.file.Close()); err != nil {
		return fmt.Errorf("--trace: %w", err)
	}
	return nil
}
