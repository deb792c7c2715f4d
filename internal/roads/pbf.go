package roads

import (
	"bytes"
	"compress/zlib"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/paulmach/osm"
	"github.com/paulmach/osm/osmpbf"
	"google.golang.org/protobuf/encoding/protowire"
)

// scanPBF visits objects in the scanner's filters, where it uses their memory
// again. With one decoder these run in the file's order, and leave the other cores to the warnings.
func scanPBF(ctx context.Context, in io.Reader, v visitor) error {
	s := osmpbf.New(ctx, in, 1)
	defer s.Close()
	s.SkipNodes, s.FilterNode = v.node == nil, func(n *osm.Node) bool { v.node(n); return false }
	s.SkipWays, s.FilterWay = v.way == nil, func(w *osm.Way) bool { v.way(w); return false }
	s.SkipRelations, s.FilterRelation = v.relation == nil, func(r *osm.Relation) bool { v.relation(r); return false }
	s.Scan() // finds nothing, and so reads to the end
	if err := s.Err(); err != nil {
		return fmt.Errorf("its PBF cannot be read: %w", err)
	}
	return nil
}

// The limits and field numbers of the PBF format that checkBlocks needs.
const (
	maxBlobHeader, maxBlob                  = 64 << 10, 32 << 20
	headerDataSize                          = 3
	blobRaw, blobRawSize, blobZlib          = 1, 2, 3
	blockGroup, groupPlainNodes, headerNeed = 2, 1, 4
)

// checkBlocks refuses, before the long reading starts, what osmpbf would take
// for a whole file or panic on: one that ends within a block, and one with plain nodes.
func checkBlocks(file io.ReaderAt, size int64) error {
	at := int64(0)
	next := func(n, limit uint64) ([]byte, error) {
		if n >= limit {
			return nil, fmt.Errorf("its PBF is damaged before byte %d", at)
		}
		if at += int64(n); at > size {
			return nil, errCutShort
		}
		b := make([]byte, n)
		_, err := io.ReadFull(io.NewSectionReader(file, at-int64(n), int64(n)), b)
		return b, err
	}
	for block := 0; at < size; block++ {
		length, err := next(4, maxBlobHeader)
		if err != nil {
			return err
		}
		header, err := next(uint64(binary.BigEndian.Uint32(length)), maxBlobHeader)
		if err != nil {
			return err
		}
		blob, err := next(number(header, headerDataSize), maxBlob)
		if err == nil && number(blob, blobRawSize) >= maxBlob {
			err = fmt.Errorf("its PBF is damaged before byte %d", at)
		}
		if err == nil && block < 2 {
			err = checkBlob(blob, block == 0)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func checkBlob(blob []byte, isHeader bool) error {
	const advice = ": write it again with `osmium cat`"
	var data []byte
	if raw := fields(blob, blobRaw); raw != nil {
		data = raw[0]
	} else if packed := fields(blob, blobZlib); packed != nil {
		r, err := zlib.NewReader(bytes.NewReader(packed[0]))
		if err == nil {
			data, err = io.ReadAll(io.LimitReader(r, maxBlob))
		}
		if err != nil {
			return fmt.Errorf("its PBF is damaged: %v", err) //nolint:errorlint // an early end here is not the file's
		}
	} else {
		return errors.New("its PBF is packed with something other than zlib" + advice)
	}
	if isHeader && slices.ContainsFunc(fields(data, headerNeed), func(f []byte) bool { return string(f) == "HistoricalInformation" }) {
		return errors.New("it holds the map's history, not one state of it: use `osmium time-filter`")
	}
	if !isHeader && slices.ContainsFunc(fields(data, blockGroup), func(g []byte) bool { return fields(g, groupPlainNodes) != nil }) {
		return errors.New("its PBF has plain nodes, not dense ones" + advice)
	}
	return nil
}

// fields returns the values of a protobuf field: the bytes of a string or message, or those of a varint.
func fields(message []byte, want protowire.Number) (values [][]byte) {
	for len(message) > 0 {
		field, kind, size := protowire.ConsumeField(message)
		if size < 0 {
			break
		}
		if field == want {
			_, _, tag := protowire.ConsumeTag(message)
			value := message[tag:size]
			if kind == protowire.BytesType {
				value, _ = protowire.ConsumeBytes(value)
			}
			values = append(values, value)
		}
		message = message[size:]
	}
	return values
}

func number(message []byte, field protowire.Number) (n uint64) {
	for _, value := range fields(message, field) {
		n, _ = protowire.ConsumeVarint(value)
	}
	return n
}
