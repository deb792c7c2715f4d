// Package osmfile reads OpenStreetMap's PBF and XML as a stream of objects.
//
// It stands in for paulmach/osm's scanners. Their PBF decoder needs zlib's
// headers wherever cgo is on, and panics on some damaged blocks in a goroutine
// of its own, which would end the program.
package osmfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/paulmach/osm"

	"github.com/tilecast/tilecast/internal/host/textfile"
)

// Visitor takes a file's objects in the file's order. An object and its slices
// are valid during the call only. Kinds whose function is nil are skipped.
//
// Where ways carry their nodes' positions, a node comes once more, without
// tags, for each way that it is in. A node that lanelet2's local_x and local_y
// tags place has NaN for its coordinates.
type Visitor struct {
	Node     func(*osm.Node)
	Way      func(*osm.Way)
	Relation func(*osm.Relation)
}

var (
	// ErrCutShort marks a file whose end is missing.
	ErrCutShort = errors.New("it is cut short: download or copy it again")
	// ErrNotOSM marks a file of another format.
	ErrNotOSM = errors.New("not OpenStreetMap as .osm.pbf, .osm or .osm.gz")
)

var otherFormats = map[string]string{
	"BZh": "packed with bzip2", "PK\x03\x04": "a ZIP archive", "\xfd7zXZ": "packed with xz", "\x28\xb5\x2f\xfd": "packed with Zstandard",
	"\xff\xe0\x04o5": "in the o5m format", "{": "JSON", "version https://git-lfs": "a Git LFS pointer",
}

// StartBytes is how much of a file tells its format.
const StartBytes = 32

// IsPBF tells by a file's start.
func IsPBF(start []byte) bool {
	return bytes.HasPrefix(start, []byte{0, 0}) && bytes.Contains(start, []byte("OSMHeader"))
}

// Scan passes once over PBF or XML, gzipped or not.
func Scan(in io.Reader, v Visitor) error {
	plain, err := textfile.Gunzip(bufio.NewReaderSize(in, 64<<10))
	if err == nil {
		err = scan(plain, v)
	}
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return ErrCutShort
	}
	return err
}

func scan(in *bufio.Reader, v Visitor) error {
	start, err := in.Peek(StartBytes)
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return err
	case len(start) == 0:
		return errors.New("it is empty")
	case IsPBF(start):
		return scanPBF(in, v)
	}
	for magic, format := range otherFormats {
		if bytes.HasPrefix(start, []byte(magic)) {
			return fmt.Errorf("%w: it is %s", ErrNotOSM, format)
		}
	}
	return scanXML(in, v)
}
