package geoservice

import (
	"net/http"
	"strconv"
	"sync"

	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

// format writes a list of tiles as JSON. No part of a tile needs escaping.
type format struct {
	contentType []string
	head        string
	appendTile  func([]byte, quadkey.Tile) []byte
}

var (
	topicList = format{[]string{"application/json"}, `{"topics":[`, appendTopic}
	geoJSON   = format{[]string{web.GeoJSON}, `{"type":"FeatureCollection","features":[`, appendFeature}
)

// A long answer goes out in chunks, so that a slow reader holds little memory.
const chunkSize = 32 << 10

var chunks = sync.Pool{New: func() any { return new([chunkSize + 1024]byte) }}

func (f *format) write(w http.ResponseWriter, tiles []quadkey.Tile) {
	chunk := chunks.Get().(*[chunkSize + 1024]byte)
	defer chunks.Put(chunk)
	w.Header()["Content-Type"] = f.contentType
	b := append(chunk[:0], f.head...)
	for i, tile := range tiles {
		if i > 0 {
			b = append(b, ',')
		}
		if b = f.appendTile(b, tile); len(b) >= chunkSize {
			if _, err := w.Write(b); err != nil {
				return // the client has gone
			}
			b = b[:0]
		}
	}
	_, _ = w.Write(append(b, "]}\n"...))
}

func appendTopic(b []byte, tile quadkey.Tile) []byte {
	return append(tile.AppendPath(append(b, `"`+quadkey.TopicRoot...)), '"')
}

func appendFeature(b []byte, tile quadkey.Tile) []byte {
	b = append(b, `{"type":"Feature","properties":{"topic":`...)
	b = append(appendTopic(b, tile), `,"quadkey":"`...)
	b = append(append(b, tile.String()...), `","zoom":`...)
	b = strconv.AppendInt(b, int64(tile.Z), 10)
	b = append(b, `},"geometry":{"type":"Polygon","coordinates":[[`...)
	for _, corner := range tile.Bound().ToRing() {
		b = strconv.AppendFloat(append(b, '['), corner.Lon(), 'f', -1, 64)
		b = strconv.AppendFloat(append(b, ','), corner.Lat(), 'f', -1, 64)
		b = append(b, "],"...)
	}
	return append(b[:len(b)-1], "]]}}"...)
}
