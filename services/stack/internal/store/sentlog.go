package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"

	"google.golang.org/protobuf/proto"

	pb "github.com/tilecast/tilecast/proto"
)

const (
	// Each file takes reservedBytes at once, so that it works on a disk that fills later.
	reservedBytes, maxLogBytes = 256 << 10, 64 << 20
	// A file begins with sentLogMagic, whose last byte is its format. Each record
	// has its length and its CRC-32C before it, and a length of 0 follows the last.
	sentLogMagic = "tilecast sent\x01"
	recordHeader = 8
)

// SentLog holds the revisions that are published before the store has them, so
// that they can be settled when the stack and its broker are killed together.
// It is never synced: it outlives the process, and perhaps not the machine.
//
// It has two files. One takes new revisions, while the other holds those of the
// write that is under way. It is not safe for concurrent use.
type SentLog struct {
	active, writing *os.File
	end             int64
	// sealed says that the file writing has revisions that are not stored.
	sealed bool
}

// OpenSentLog opens the log in dir. What the last run left in it stays until a write succeeds.
func OpenSentLog(dir string) (*SentLog, error) {
	var files [2]*os.File
	l := &SentLog{sealed: true}
	for i := range files {
		f, content, err := openLogFile(logPath(dir, i))
		if err != nil {
			_ = files[0].Close()
			return nil, err
		}
		files[i] = f
		_, l.end = readRecords(content, nil)
	}
	l.writing, l.active = files[0], files[1]
	return l, nil
}

// ReadSentLog returns what is in the log in dir, if there is one.
func ReadSentLog(dir string) (left []*pb.Remembered) {
	for i := range 2 {
		if content, _ := os.ReadFile(logPath(dir, i)); bytes.HasPrefix(content, []byte(sentLogMagic)) {
			left, _ = readRecords(content, left)
		}
	}
	return left
}

func logPath(dir string, i int) string { return filepath.Join(dir, fmt.Sprintf("sent-%d.log", i)) }

func openLogFile(path string) (*os.File, []byte, error) {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, nil, err
	}
	content, err := io.ReadAll(f)
	if err == nil && (len(content) < reservedBytes || !bytes.HasPrefix(content, []byte(sentLogMagic))) {
		content = append([]byte(sentLogMagic), make([]byte, reservedBytes)...)
		_, err = f.WriteAt(content, 0)
	}
	if err != nil {
		return nil, nil, errors.Join(err, f.Close())
	}
	return f, content, nil
}

// readRecords appends a file's records up to the first that is not whole, and returns where that begins.
func readRecords(content []byte, records []*pb.Remembered) ([]*pb.Remembered, int64) {
	at := len(sentLogMagic)
	for len(content)-at >= recordHeader {
		size, sum, rest := binary.BigEndian.Uint32(content[at:]), binary.BigEndian.Uint32(content[at+4:]), content[at+recordHeader:]
		record := new(pb.Remembered)
		if size == 0 || int64(size) > int64(len(rest)) || crc32.Checksum(rest[:size], castagnoli) != sum || proto.Unmarshal(rest[:size], record) != nil {
			break
		}
		records, at = append(records, record), at+recordHeader+int(size)
	}
	return records, int64(at)
}

// Append adds revisions that are about to be published.
func (l *SentLog) Append(revisions []*pb.Remembered) error {
	var b []byte
	for _, r := range revisions {
		body, err := proto.Marshal(r)
		if err != nil {
			return err
		}
		b = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, uint32(len(body))), crc32.Checksum(body, castagnoli))
		b = append(b, body...)
	}
	if l.end+int64(len(b)) > maxLogBytes {
		return fmt.Errorf("%s has reached %d MiB", l.active.Name(), maxLogBytes>>20)
	}
	_, err := l.active.WriteAt(append(b, make([]byte, recordHeader)...), l.end)
	if err == nil {
		l.end += int64(len(b))
	}
	return err
}

// Writing says that a write of all revisions so far has begun.
func (l *SentLog) Writing() {
	if !l.sealed && l.end > int64(len(sentLogMagic)) {
		l.active, l.writing, l.end, l.sealed = l.writing, l.active, int64(len(sentLogMagic)), true
	}
}

// Stored says that the write has succeeded.
func (l *SentLog) Stored() error {
	if !l.sealed {
		return nil
	}
	l.sealed = false
	_, err := l.writing.WriteAt(make([]byte, recordHeader), int64(len(sentLogMagic)))
	return err
}

// Close leaves the files as they are.
func (l *SentLog) Close() error { return errors.Join(l.active.Close(), l.writing.Close()) }
