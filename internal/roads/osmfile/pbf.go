package osmfile

import (
	"bytes"
	"compress/zlib"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
)

// A PBF file is a row of blocks: an OSMHeader, and then any number of OSMData.
//
//	| length of the BlobHeader, 4 bytes | BlobHeader | Blob, of the size that its header gives |
//
// These are the limits and the field numbers of its fileformat.proto and of HeaderBlock.
const (
	maxBlobHeader, maxBlob = 64 << 10, 32 << 20

	blobType, blobSize                 = 1, 3
	blobRaw, blobZlib                  = 1, 3
	blobLZMA, blobZstd                 = 4, 7
	requiredFeatures, optionalFeatures = 4, 5
)

// damage is a fault in a block. It wraps no error, since an early end of a block's data is not the file's.
type damage string

func (d damage) Error() string { return string(d) }

func inBlock(number int, err error) error {
	if d, ok := errors.AsType[damage](err); ok {
		return fmt.Errorf("block %d of its PBF is damaged (%w): download or copy it again", number, d)
	}
	return err
}

// CheckPBF refuses a file that ends within a block. It reads only the blocks' headers, and so is quick.
func CheckPBF(file io.ReaderAt, size int64) error {
	in := io.NewSectionReader(file, 0, size)
	for number, at := 1, int64(0); at != size; number++ {
		_, length, err := readBlobHeader(in)
		if err == nil {
			at, err = in.Seek(int64(length), io.SeekCurrent)
		}
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return ErrCutShort
		} else if err != nil {
			return inBlock(number, err)
		}
	}
	return nil
}

// readBlobHeader returns io.EOF at the end of the file.
func readBlobHeader(in io.Reader) (kind string, size uint64, err error) {
	var length uint32
	if err := binary.Read(in, binary.BigEndian, &length); err != nil {
		return "", 0, err
	}
	if length >= maxBlobHeader {
		return "", 0, damage("its header is over 64 KiB")
	}
	header, err := readExactly(in, nil, uint64(length))
	if err != nil {
		return "", 0, err
	}
	var w wire
	for field, value := range w.fields(header) {
		switch field {
		case blobType:
			kind = string(value)
		case blobSize:
			size = w.number(value)
		}
	}
	if size >= maxBlob || kind != "OSMHeader" && kind != "OSMData" {
		w.fail("it is of no known kind, or over 32 MiB")
	}
	return kind, size, w.err
}

// readExactly uses buffer again if it is large enough.
func readExactly(in io.Reader, buffer []byte, size uint64) ([]byte, error) {
	buffer = slices.Grow(buffer[:0], int(size))[:size]
	_, err := io.ReadFull(in, buffer)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return buffer, err
}

// pbfScanner keeps its buffers from block to block.
type pbfScanner struct {
	blockDecoder
	blob     []byte
	unpacked bytes.Buffer
}

func scanPBF(in io.Reader, v Visitor) error {
	s := pbfScanner{blockDecoder: blockDecoder{Visitor: v}}
	for number := 1; ; number++ {
		if err := s.next(in); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return inBlock(number, err)
		}
	}
}

func (s *pbfScanner) next(in io.Reader) error {
	kind, size, err := readBlobHeader(in)
	if err != nil {
		return err
	}
	if s.blob, err = readExactly(in, s.blob, size); err != nil {
		return err
	}
	data, err := s.unpack()
	switch {
	case err != nil:
		return err
	case kind == "OSMHeader":
		return s.header(data)
	}
	s.decode(data)
	return s.err
}

func (s *pbfScanner) unpack() ([]byte, error) {
	for field, value := range s.fields(s.blob) {
		switch {
		case field == blobRaw:
			return value, nil
		case field == blobZlib:
			s.unpacked.Reset()
			r, err := zlib.NewReader(bytes.NewReader(value))
			if err == nil {
				_, err = s.unpacked.ReadFrom(io.LimitReader(r, maxBlob))
			}
			if err != nil {
				s.fail(err.Error())
			} else if s.unpacked.Len() == maxBlob {
				s.fail("it unpacks to over 32 MiB")
			}
			return s.unpacked.Bytes(), s.err
		case field >= blobLZMA && field <= blobZstd:
			return nil, errors.New("its PBF is packed with something other than zlib: write it again with `osmium cat`")
		}
	}
	s.fail("it holds no data")
	return nil, s.err
}

func (s *pbfScanner) header(data []byte) error {
	for field, value := range s.fields(data) {
		switch feature := string(value); {
		case field != requiredFeatures && field != optionalFeatures:
		case feature == "LocationsOnWays":
			s.locationsOnWays = true
		case field == optionalFeatures, feature == "OsmSchema-V0.6", feature == "DenseNodes":
		case feature == "HistoricalInformation":
			return errors.New("it holds the map's history, not one state of it: use `osmium time-filter`")
		default:
			return fmt.Errorf("its PBF needs the unknown feature %.40q: write it again with `osmium cat`", feature)
		}
	}
	return s.err
}
