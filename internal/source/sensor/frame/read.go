package frame

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/tilecast/tilecast/internal/host/textfile"
)

// MaxMessageBytes limits a line or a message.
const MaxMessageBytes = 16 << 20

var errTooLong = fmt.Errorf("it is longer than %d MiB", MaxMessageBytes>>20)

// Reader reads a file or a pipe of CSV tracks or JSON frames, gzipped or not.
type Reader struct {
	// Period is the time between frames in a CSV file that only numbers them.
	Period time.Duration
	// Skip is told of each line or object that is left out, and why.
	Skip func(error)
}

// Read calls yield for each frame until it returns false. JSON is read as it
// comes. CSV is sorted in memory first, unless r can seek and is in time order.
func (rd Reader) Read(r io.Reader, yield func(Frame) bool) error {
	ordered := false
	if file, ok := r.(io.ReadSeeker); ok {
		if start, err := file.Seek(0, io.SeekCurrent); err == nil {
			text, err := decode(file)
			ordered = err == nil && !startsAsJSON(text) && inTimeOrder(text)
			if _, err := file.Seek(start, io.SeekStart); err != nil {
				return err
			}
		}
	}
	text, err := decode(r)
	if err != nil {
		return err
	}
	var frames int
	var firstFault error
	skip := rd.Skip
	rd.Skip = func(err error) {
		if skip(err); firstFault == nil {
			firstFault = err
		}
	}
	count := func(f Frame) bool { frames++; return yield(f) }
	if startsAsJSON(text) {
		err = rd.readJSON(text, count)
	} else {
		err = rd.readCSV(text, ordered, count)
	}
	switch {
	case err != nil || frames > 0:
		return err
	case firstFault != nil:
		return fmt.Errorf("no frame could be read (%w): %w", firstFault, ErrUnknownFormat)
	}
	return errors.New("it holds no frame")
}

func decode(r io.Reader) (*bufio.Reader, error) {
	r, err := textfile.Gunzip(r)
	if err != nil {
		return nil, err
	}
	return bufio.NewReaderSize(textfile.NewReader(r), 64<<10), nil
}

// startsAsJSON looks for a brace at the start of one of the first lines, since
// a pipe may begin in the middle of a frame. It waits for no more than it needs.
func startsAsJSON(r *bufio.Reader) bool {
	lineStart, blank := 0, true
	for i := 0; ; i++ {
		start, err := r.Peek(i + 1)
		if err != nil {
			return false
		}
		switch c := start[i]; {
		case c == '\n' || c == '\r':
			if findHeader(string(start[lineStart:i])) != nil && !bytes.Contains(start[lineStart:i], []byte(`":`)) {
				return false
			}
			lineStart, blank = i+1, true
		case blank && c == '{':
			return true
		case c != ' ' && c != '\t' && c != '[':
			blank = false
		}
	}
}

func (rd Reader) readJSON(r *bufio.Reader, yield func(Frame) bool) error {
	emit := func(message []byte, where string, number int) bool {
		frames, err := Parse(message)
		if err != nil {
			rd.Skip(fmt.Errorf("%s %d: %w", where, number, err))
		}
		for _, f := range frames {
			if !yield(f) {
				return false
			}
		}
		return true
	}
	lines, first := newLines(r), true
	for lines.next() {
		line := bytes.TrimSpace(lines.text)
		switch {
		case lines.tooLong:
			rd.Skip(fmt.Errorf("line %d: %w", lines.number, errTooLong))
		case len(line) == 0 || line[0] == '#' || line[0] == '/':
			continue
		case first && (string(line) == "{" || line[0] == '[' && !json.Valid(line)):
			// Indented JSON has no line to go on from after a fault.
			values := json.NewDecoder(io.MultiReader(bytes.NewReader(line), r))
			for number := 1; ; number++ {
				var value json.RawMessage
				if err := values.Decode(&value); errors.Is(err, io.EOF) {
					return nil
				} else if err != nil {
					return fmt.Errorf("JSON value %d: %w", number, err)
				}
				if !emit(value, "JSON value", number) {
					return nil
				}
			}
		case !emit(bytes.TrimSuffix(line, []byte(",")), "line", lines.number):
			return nil
		}
		first = false
	}
	return lines.err
}

// lines splits text at LF, CRLF or CR. Unlike bufio.Scanner it goes on after
// a line that is too long, and takes nothing from a bufio.Reader beyond the line.
type lines struct {
	r       *bufio.Reader
	text    []byte
	number  int
	tooLong bool
	afterCR bool
	err     error
}

func newLines(r io.Reader) *lines { return &lines{r: bufio.NewReader(r)} }

func (l *lines) next() bool {
	l.text, l.tooLong = l.text[:0], false
	l.number++
	for {
		if _, err := l.r.Peek(1); err != nil {
			if !errors.Is(err, io.EOF) {
				l.err = fmt.Errorf("line %d: %w", l.number, err)
			}
			return len(l.text) > 0 && l.err == nil
		}
		chunk, _ := l.r.Peek(l.r.Buffered())
		if l.afterCR {
			if l.afterCR = false; chunk[0] == '\n' {
				_, _ = l.r.Discard(1)
				continue
			}
		}
		end := bytes.IndexAny(chunk, "\r\n")
		if end >= 0 {
			l.afterCR, chunk = chunk[end] == '\r', chunk[:end+1]
		}
		if l.tooLong = l.tooLong || len(l.text)+len(chunk) > MaxMessageBytes; !l.tooLong {
			l.text = append(l.text, bytes.TrimRight(chunk, "\r\n")...)
		}
		if _, _ = l.r.Discard(len(chunk)); end >= 0 {
			return true
		}
	}
}
