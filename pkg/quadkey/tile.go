// Package quadkey divides the Web Mercator map into Bing's tiles, names each as
// a quadkey and an MQTT topic, and finds the tiles that an area touches.
package quadkey

import (
	"cmp"
	"fmt"
	"math"
	"strings"

	"github.com/paulmach/orb"

	"github.com/tilecast/tilecast/pkg/geo"
)

const (
	// MinZoom is the least zoom that a topic has.
	MinZoom = 1
	// MaxZoom is the deepest zoom, at which a tile is under 10 m wide.
	MaxZoom = 22
	// DefaultZoom is what vehicles and services use unless told otherwise.
	DefaultZoom = 15
	// TopicRoot is the first level of every tile's topic.
	TopicRoot = "denm"
)

// ValidateZoom refuses a zoom outside MinZoom to MaxZoom.
func ValidateZoom(zoom int) error {
	if zoom < MinZoom || zoom > MaxZoom {
		return fmt.Errorf("zoom is %d: want a whole number from %d to %d", zoom, MinZoom, MaxZoom)
	}
	return nil
}

// Tile is one of the 2^Z by 2^Z squares of the map, counted from the
// north-west. The zero Tile is the whole world.
type Tile struct {
	X, Y uint32
	Z    uint8
}

// At returns the tile that holds p. A position beyond the top or bottom of the
// map, or at longitude 180, is given the last tile before that edge. A zoom
// beyond MaxZoom is taken as MaxZoom, here and throughout the package.
func At(p geo.Position, zoom int) Tile {
	z := clampZoom(zoom)
	n := float64(uint32(1) << z)
	cell := func(v float64) uint32 { return uint32(min(max(v*n, 0), n-1)) }
	return Tile{cell(mercatorX(p.Longitude)), cell(mercatorY(p.Latitude)), z}
}

func clampZoom(zoom int) uint8 { return uint8(min(max(zoom, 0), MaxZoom)) }

// Parse reads a quadkey such as "120232". The empty one is the world.
func Parse(quadkey string) (Tile, error) {
	if len(quadkey) > MaxZoom {
		return Tile{}, fmt.Errorf("quadkey %.40q has %d digits: want at most %d", quadkey, len(quadkey), MaxZoom)
	}
	var t Tile
	for i := range len(quadkey) {
		digit := quadkey[i] - '0'
		if digit > 3 {
			return Tile{}, fmt.Errorf("quadkey %q: want only the digits 0 to 3", quadkey)
		}
		t = t.Child(int(digit))
	}
	return t, nil
}

// ParseTopic reads a topic such as "denm/1/2/0". "denm" alone is the world.
func ParseTopic(topic string) (Tile, error) {
	path, ok := strings.CutPrefix(topic, TopicRoot)
	ok = ok && len(path)%2 == 0 && len(path) <= 2*MaxZoom
	var t Tile
	for i := 0; ok && i < len(path); i += 2 {
		digit := path[i+1] - '0'
		ok = path[i] == '/' && digit <= 3
		t = t.Child(int(digit))
	}
	if !ok {
		return Tile{}, fmt.Errorf("topic %.60q is not a tile: want %s and up to %d levels of 0 to 3, such as %[2]s/1/2/0", topic, TopicRoot, MaxZoom)
	}
	return t, nil
}

// Valid reports whether the tile is on the map, and no deeper than MaxZoom.
func (t Tile) Valid() bool { return t.Z <= MaxZoom && (t.X|t.Y)>>t.Z == 0 }

// String returns the quadkey.
func (t Tile) String() string {
	var buffer [MaxZoom]byte
	digits := buffer[:0]
	for level := range int(t.Z) {
		digits = append(digits, '0'+byte(t.Digit(level)))
	}
	return string(digits)
}

// Topic returns the MQTT topic, such as "denm/1/2/0".
func (t Tile) Topic() string {
	var buffer [len(TopicRoot) + 2*MaxZoom]byte
	return string(t.AppendPath(append(buffer[:0], TopicRoot...)))
}

// AppendPath appends the topic's levels after its root, such as "/1/2/0".
func (t Tile) AppendPath(b []byte) []byte {
	for level := range int(t.Z) {
		b = append(b, '/', '0'+byte(t.Digit(level)))
	}
	return b
}

// Digit returns a digit of the quadkey, for a level from 0 to Z-1: that of the
// child to take from Ancestor(level) toward t.
func (t Tile) Digit(level int) int {
	shift := uint(int(t.Z) - 1 - level)
	return int(t.X>>shift&1 | t.Y>>shift&1<<1)
}

// Child returns a quarter of the tile: 0 north-west, 1 north-east, 2 south-west
// or 3 south-east.
func (t Tile) Child(digit int) Tile {
	return Tile{t.X<<1 | uint32(digit&1), t.Y<<1 | uint32(digit>>1&1), t.Z + 1}
}

// Parent returns the tile of which t is a quarter. The world is its own parent.
func (t Tile) Parent() Tile { return t.Ancestor(int(t.Z) - 1) }

// Ancestor returns the tile at a zoom that holds t, or t if that zoom is deeper.
func (t Tile) Ancestor(zoom int) Tile {
	z := min(clampZoom(zoom), t.Z)
	return Tile{t.X >> (t.Z - z), t.Y >> (t.Z - z), z}
}

// Contains reports whether other is t or lies within it.
func (t Tile) Contains(other Tile) bool { return other.Ancestor(int(t.Z)) == t }

// Compare orders tiles as their quadkeys and topics sort.
func Compare(a, b Tile) int { return cmp.Compare(a.key(), b.key()) }

// key packs a tile into a number that sorts as its quadkey does.
func (t Tile) key() uint64 { return t.first()<<8 | uint64(t.Z) }

func tileOfKey(key uint64) Tile {
	z := uint8(key)
	digits := key >> (8 + 2*(MaxZoom-z))
	return Tile{gather(digits), gather(digits >> 1), z}
}

// first numbers the tiles of MaxZoom in the order of their quadkeys, and
// returns the first within t.
func (t Tile) first() uint64 { return (spread(t.X) | spread(t.Y)<<1) * t.leaves() }

// leaves is the number of tiles of MaxZoom within t.
func (t Tile) leaves() uint64 { return 1 << (2 * (MaxZoom - t.Z)) }

// spread puts a zero before each bit.
func spread(bits uint32) uint64 {
	v := uint64(bits)
	v = (v | v<<16) & 0x0000ffff0000ffff
	v = (v | v<<8) & 0x00ff00ff00ff00ff
	v = (v | v<<4) & 0x0f0f0f0f0f0f0f0f
	v = (v | v<<2) & 0x3333333333333333
	return (v | v<<1) & 0x5555555555555555
}

// gather is the inverse of spread.
func gather(v uint64) uint32 {
	v &= 0x5555555555555555
	v = (v | v>>1) & 0x3333333333333333
	v = (v | v>>2) & 0x0f0f0f0f0f0f0f0f
	v = (v | v>>4) & 0x00ff00ff00ff00ff
	v = (v | v>>8) & 0x0000ffff0000ffff
	return uint32(v | v>>16)
}

// Center returns the point where the tile's quarters meet.
func (t Tile) Center() geo.Position {
	r := t.rect()
	return geo.Position{Latitude: latitudeAt((r.y0 + r.y1) / 2), Longitude: longitudeAt((r.x0 + r.x1) / 2)}
}

// Bound returns the tile's extent in longitude and latitude.
func (t Tile) Bound() orb.Bound {
	r := t.rect()
	return orb.Bound{
		Min: orb.Point{longitudeAt(r.x0), latitudeAt(r.y1)},
		Max: orb.Point{longitudeAt(r.x1), latitudeAt(r.y0)},
	}
}

func (t Tile) rect() rect {
	side := math.Float64frombits(uint64(1023-int(t.Z)) << 52) // 2^-Z without a division
	x, y := float64(t.X)*side, float64(t.Y)*side
	return rect{x, y, x + side, y + side}
}
