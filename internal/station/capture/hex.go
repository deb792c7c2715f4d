package capture

import (
	"bufio"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/tilecast/tilecast/internal/host/textfile"
)

// maxLine lets the largest frame be written as "0xff, ".
const maxLine = 6 * maxFrame

var (
	// dumpLine is a row of Wireshark, xxd, hexdump -C, od or tcpdump: an offset
	// that a colon or single bytes set apart, and the rest.
	dumpLine = regexp.MustCompile(`^(?:0x)?([0-9a-fA-F]{4,8})(?::\s+(.*)|\s+([0-9a-fA-F]{2}(?:\s.*)?))$`)
	// topic is what mosquitto_sub -F '%t %x' prints before the payload.
	topic = regexp.MustCompile(`^\S+/\S*\s+`)
)

// readHex reads a packet from each line, or from the rows of a dump.
func readHex(r io.Reader, emit func(Frame) error) error {
	var dump []byte
	flush := func() error {
		data := dump
		if dump = nil; data == nil {
			return nil
		}
		return emit(Frame{Link: Pasted, Data: data})
	}
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, maxLine)
	lines.Split(scanLines())
	number := 0
	for lines.Scan() {
		number++
		line := strings.TrimSpace(strings.TrimPrefix(lines.Text(), "\ufeff"))
		if dump != nil && len(line) <= 8 {
			if end, err := strconv.ParseUint(line, 16, 32); err == nil && int(end) == len(dump) {
				line = "" // hexdump and od end with the length
			}
		}
		var problem error
		offset, row, isRow := parseDumpRow(line)
		if isRow && offset > 0 && offset == len(dump) && offset < maxFrame {
			dump = append(dump, row...)
			continue
		} else if isRow && offset > 0 && dump != nil {
			problem, dump = fmt.Errorf("the dump goes on at offset %#x, not %#x", offset, len(dump)), nil
		}
		if err := flush(); err != nil {
			return err
		}
		if isRow && offset == 0 {
			dump = row
			continue
		}
		frame := Frame{Link: Pasted}
		if problem == nil {
			frame.Data, problem = parseHex(line)
		}
		if problem != nil {
			frame.Err = fmt.Errorf("line %d: %w", number, problem)
		} else if len(frame.Data) == 0 {
			continue
		}
		if err := emit(frame); err != nil {
			return err
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("line %d is longer than %d bytes", number+1, maxLine)
	}
	return errors.Join(flush(), lines.Err())
}

// scanLines ends a line at LF, CR or CRLF, without waiting for what follows a CR.
func scanLines() bufio.SplitFunc {
	afterCR := false
	return func(data []byte, atEOF bool) (advance int, line []byte, err error) {
		start := 0
		if afterCR && len(data) > 0 && data[0] == '\n' {
			start = 1
		}
		for i := start; i < len(data); i++ {
			if data[i] == '\n' || data[i] == '\r' {
				afterCR = data[i] == '\r'
				return i + 1, data[start:i], nil
			}
		}
		if atEOF && len(data) > start {
			return len(data), data[start:], nil
		}
		return 0, nil, nil
	}
}

func parseDumpRow(line string) (offset int, row []byte, ok bool) {
	if len(line) > 100 {
		return 0, nil, false
	}
	match := dumpLine.FindStringSubmatch(line)
	if match == nil {
		return 0, nil, false
	}
	// The characters at the right can look like hex, but a wider gap is before them.
	groups, _, _ := strings.Cut(match[2], "  ")
	singles, _, _ := strings.Cut(match[3], "   ")
	for group := range strings.FieldsSeq(groups + singles) {
		more, err := hex.DecodeString(group)
		if err != nil || len(row) >= 16 {
			break
		}
		row = append(row, more...)
	}
	at, _ := strconv.ParseUint(match[1], 16, 31)
	return int(at), row, len(row) > 0
}

// parseHex reads bytes with any usual separators, prefixes and quotes.
func parseHex(line string) ([]byte, error) {
	line, _, _ = strings.Cut(line, "#")
	line, _, _ = strings.Cut(line, "//")
	if strings.Contains(line, "/") {
		line = topic.ReplaceAllString(line, "")
	}
	if strings.HasPrefix(line, `{"`) {
		return nil, errors.New("this is JSON, not hex: tilecast encode reads JER")
	}
	var data []byte
	for group := range strings.FieldsFuncSeq(strings.ReplaceAll(line, `\x`, " "), func(c rune) bool {
		return unicode.IsSpace(c) || strings.ContainsRune(`:,;-"'{}[]`, c)
	}) {
		digits := strings.TrimPrefix(strings.TrimPrefix(group, "0x"), "0X")
		if len(digits) == 1 && digits != group {
			digits = "0" + digits
		}
		var err error
		if data, err = hex.AppendDecode(data, []byte(digits)); errors.Is(err, hex.ErrLength) {
			return nil, fmt.Errorf("%s has an odd number of hex digits", textfile.Quote(group))
		} else if err != nil {
			return nil, fmt.Errorf("%s is not hex", textfile.Quote(group))
		}
	}
	return data, nil
}
