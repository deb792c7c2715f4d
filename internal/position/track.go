package position

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/tilecast/tilecast/internal/host/textfile"
)

const (
	maxTrackBytes = 256 << 20
	maxFixes      = 2_000_000
	// untimedStep separates fixes that the file gives no time for.
	untimedStep = time.Second
	// longestPause is the longest silence within one recording of a receiver.
	longestPause = 10 * time.Minute
)

var (
	errTooManyFixes = fmt.Errorf("the track has more than %d fixes: split it", maxFixes)

	// undated is where a track starts whose file names no day.
	undated = time.Unix(0, 0).UTC()

	sentenceStart = regexp.MustCompile(`\$[A-Z]{2}(RMC|GGA|GLL|GNS|GSV|GSA|VTG),`)
)

// LoadTrack reads the file at path, or standard input for "-", with [ReadTrack].
// FILE#ID picks one vehicle from a CSV file that holds several.
func LoadTrack(path string) ([]Fix, error) { return loadTrack(path, slog.Default()) }

func loadTrack(path string, log *slog.Logger) ([]Fix, error) {
	var vehicle string
	if i := strings.LastIndex(path, "#"); i > 0 {
		if _, err := os.Stat(path); err != nil {
			path, vehicle = path[:i], path[i+1:]
		}
	}
	file := os.Stdin
	if path != "-" {
		var err error
		if file, err = os.Open(path); err != nil {
			return nil, err
		}
		defer file.Close()
	}
	track, err := readTrack(file, vehicle, log.With("track", path))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return track, nil
}

// ReadTrack reads CSV, GPX or NMEA 0183, told apart by content. The fixes are
// in order of time, and at least one is valid. Damaged NMEA sentences, which
// real logs have, are skipped and counted in a warning on the default logger.
func ReadTrack(r io.Reader) ([]Fix, error) { return readTrack(r, "", slog.Default()) }

func readTrack(r io.Reader, vehicle string, log *slog.Logger) ([]Fix, error) {
	text, err := io.ReadAll(io.LimitReader(textfile.NewReader(r), maxTrackBytes+1))
	if err != nil {
		return nil, err
	}
	if len(text) > maxTrackBytes {
		return nil, fmt.Errorf("the track is larger than %d MiB: split it", maxTrackBytes>>20)
	}
	// DOS ends a file with Ctrl-Z, and a logger that loses power with zeros.
	text = bytes.TrimRight(text, "\x1a\x00")
	if !bytes.Contains(bytes.TrimSpace(text), []byte("\n")) {
		text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	}
	var track []Fix
	switch start := bytes.TrimSpace(text[:min(len(text), 64<<10)]); {
	case len(bytes.TrimSpace(text)) == 0:
		return nil, errors.New("the file is empty")
	case bytes.HasPrefix(start, []byte("PK\x03\x04")), bytes.HasPrefix(start, []byte("\x1f\x8b")):
		return nil, errors.New("this is an archive or a workbook: unpack it, or save it as CSV")
	case vehicle != "" && (bytes.HasPrefix(start, []byte("<")) || sentenceStart.Match(start)):
		return nil, errNoVehicleColumn
	case bytes.HasPrefix(start, []byte("<")):
		track, err = readGPX(text)
	case sentenceStart.Match(start):
		track, err = readNMEA(text, log)
	default:
		track, err = readCSV(text, vehicle)
	}
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(track, func(f Fix) bool { return f.Valid }) {
		return nil, errors.New("the track has no fix with a position")
	}
	return track, nil
}

// joinRecordings gives every fix a time, in order. A file may hold several
// recordings, made days apart or out of order, and fixes with no time: each of
// these is moved to follow what came before it. mayPause reports whether a long
// silence before a fix is part of its recording.
func joinRecordings(track []Fix, mayPause func(i int) bool) {
	first := slices.IndexFunc(track, func(f Fix) bool { return !f.Time.IsZero() })
	now := undated
	if first >= 0 {
		now = track[first].Time.Add(-time.Duration(first) * untimedStep)
	}
	var recorded time.Time // of the fix before
	for i := range track {
		step := track[i].Time.Sub(recorded)
		if recorded.IsZero() || track[i].Time.IsZero() || step < 0 || step > longestPause && !mayPause(i) {
			step = untimedStep
		}
		if i > 0 {
			now = now.Add(step)
		}
		recorded, track[i].Time = track[i].Time, now
	}
}
