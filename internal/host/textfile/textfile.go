// Package textfile reads text as people save and type it: in the encodings of
// editors and spreadsheets, with numbers and times in their usual spellings.
package textfile

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

const (
	byteOrderMark = "\xef\xbb\xbf"
	// sniffBytes is enough for every byte-order mark, and for two characters
	// of UTF-16 without one. More would make a reader wait on a slow pipe.
	sniffBytes = 4
)

// sniff returns the wide encoding that text starts in, with the size of its
// code unit, or nil for UTF-8. UTF-16 without a mark shows by its zero bytes,
// since every format that we read starts with ASCII.
func sniff(start []byte) (encoding.Encoding, int) {
	has := func(prefix string) bool { return len(start) >= len(prefix) && string(start[:len(prefix)]) == prefix }
	switch {
	case has("\xff\xfe\x00\x00"), has("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.ExpectBOM), 4
	case has("\xff\xfe"), has("\xfe\xff"):
		return unicode.UTF16(unicode.LittleEndian, unicode.ExpectBOM), 2
	case len(start) < 2:
	case start[0] != 0 && start[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), 2
	case start[0] == 0 && start[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), 2
	}
	return nil, 1
}

// Decode returns b as UTF-8 without a byte-order mark. It takes UTF-8 and
// UTF-16, with or without a mark, and UTF-32 with one. For UTF-8 the result
// aliases b. Any other encoding is an error that names the line, because a
// legacy code page cannot be told from its bytes.
func Decode(b []byte) ([]byte, error) {
	if wide, unit := sniff(b); wide != nil {
		if len(b)%unit != 0 {
			return nil, fmt.Errorf("the text starts as UTF-%d but ends in the middle of a character", 8*unit)
		}
		var err error
		if b, err = wide.NewDecoder().Bytes(b); err != nil {
			return nil, fmt.Errorf("reading UTF-%d: %w", 8*unit, err)
		}
	}
	b = bytes.TrimPrefix(b, []byte(byteOrderMark))
	if utf8.Valid(b) {
		return b, nil
	}
	at := 0
	for {
		r, size := utf8.DecodeRune(b[at:])
		if r == utf8.RuneError && size <= 1 {
			break
		}
		at += size
	}
	line := 1 + bytes.Count(b[:at], []byte("\n"))
	return nil, fmt.Errorf("line %d: byte 0x%02X is not UTF-8: save the text as UTF-8 or UTF-16", line, b[at])
}

// NewReader is [Decode] for a stream, except that it passes on bytes that are
// not UTF-8 for the caller's parser to judge. It reads nothing until it is read.
func NewReader(r io.Reader) io.Reader { return &reader{source: r} }

type reader struct {
	source  io.Reader
	sniffed bool
}

func (r *reader) Read(p []byte) (int, error) {
	if !r.sniffed {
		buffered := bufio.NewReader(r.source)
		r.source, r.sniffed = buffered, true
		start, err := buffered.Peek(sniffBytes)
		if err != nil && !errors.Is(err, io.EOF) {
			return 0, err
		}
		if wide, _ := sniff(start); wide != nil {
			r.source = transform.NewReader(buffered, wide.NewDecoder())
		} else if bytes.HasPrefix(start, []byte(byteOrderMark)) {
			_, _ = buffered.Discard(len(byteOrderMark)) // Peek has buffered them.
		}
	}
	return r.source.Read(p)
}

// Gunzip unpacks a stream that starts as gzip, and passes on any other.
func Gunzip(r io.Reader) (*bufio.Reader, error) {
	in := bufio.NewReader(r)
	if magic, err := in.Peek(2); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	} else if string(magic) != "\x1f\x8b" {
		return in, nil
	}
	plain, err := gzip.NewReader(in)
	if err != nil {
		return nil, err
	}
	return bufio.NewReader(plain), nil
}

// Quote returns the start of a user's value in quotes, for an error message.
func Quote(s string) string {
	const most = 48
	if len(s) > most {
		return fmt.Sprintf("%q…", s[:most])
	}
	return fmt.Sprintf("%q", s)
}
