package geonet

import (
	"encoding/binary"
	"fmt"
	"math"
	"net"

	"github.com/tilecast/tilecast/pkg/geo"
)

// MID is the part of an address that tells stations apart: on ITS-G5, the
// link-layer address.
type MID [6]byte

// String returns the MID in the form of a MAC address.
func (m MID) String() string { return net.HardwareAddr(m[:]).String() }

// Address is a GeoNetworking address (clause 6.3).
//
//	0        1              6         16    64
//	| manual | station type | country | MID |
type Address struct {
	Manual      bool
	StationType uint8  // 0 to 31; 5 is a passenger car, 15 a roadside unit
	Country     uint16 // 0 to 1023; reserved since version 1
	MID         MID
}

func parseAddress(b []byte) Address {
	head := binary.BigEndian.Uint16(b)
	return Address{head>>15 != 0, uint8(head>>10) & 0x1f, head & 0x3ff, MID(b[2:8])}
}

func (a Address) check(field string) error {
	if a.StationType > 31 {
		return fmt.Errorf("%w: %s station type %d is above 31", ErrRange, field, a.StationType)
	}
	if a.Country > 1023 {
		return fmt.Errorf("%w: %s country %d is above 1023", ErrRange, field, a.Country)
	}
	return nil
}

func (a Address) append(b []byte) []byte {
	head := uint16(a.StationType)<<10 | a.Country
	if a.Manual {
		head |= 1 << 15
	}
	return append(binary.BigEndian.AppendUint16(b, head), a.MID[:]...)
}

// Timestamp is TAI milliseconds since 2004, modulo 2³² (clause 9.5.2.2).
type Timestamp uint32

// After reports whether t is later than u, across the wrap (annex C.2).
func (t Timestamp) After(u Timestamp) bool { return int32(t-u) > 0 }

// Point is a position on WGS84 in tenths of a microdegree.
type Point struct{ Latitude, Longitude int32 }

// PointOf returns the point nearest to p.
func PointOf(p geo.Position) Point {
	return Point{int32(math.Round(p.Latitude * 1e7)), int32(math.Round(p.Longitude * 1e7))}
}

// Position returns the point in degrees.
func (p Point) Position() geo.Position {
	return geo.Position{Latitude: float64(p.Latitude) / 1e7, Longitude: float64(p.Longitude) / 1e7}
}

// Valid reports whether the point is on the Earth. Real stations send others
// while they have no fix, so parsing does not refuse them.
func (p Point) Valid() bool {
	return p.Latitude >= -90e7 && p.Latitude <= 90e7 && p.Longitude >= -180e7 && p.Longitude <= 180e7
}

func parsePoint(b []byte) Point {
	return Point{int32(binary.BigEndian.Uint32(b)), int32(binary.BigEndian.Uint32(b[4:]))}
}

func (p Point) append(b []byte) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, uint32(p.Latitude)), uint32(p.Longitude))
}

// ShortPositionVector says where a station was at some time (clause 9.5.3).
type ShortPositionVector struct {
	Address   Address
	Timestamp Timestamp
	Point
}

const shortVectorLen = 20

func parseShortVector(b []byte) ShortPositionVector {
	return ShortPositionVector{parseAddress(b), Timestamp(binary.BigEndian.Uint32(b[8:])), parsePoint(b[12:])}
}

func (v ShortPositionVector) append(b []byte) []byte {
	return v.Point.append(binary.BigEndian.AppendUint32(v.Address.append(b), uint32(v.Timestamp)))
}

// LongPositionVector adds how the station moved (clause 9.5.2).
//
//	0         64          96         128         160   161     176       192
//	| address | timestamp | latitude | longitude | PAI | speed | heading |
type LongPositionVector struct {
	Address   Address
	Timestamp Timestamp
	Point
	Accurate bool   // the position accuracy indicator, PAI
	Speed    int16  // in 0.01 m/s, -16384 to 16383
	Heading  uint16 // in 0.1° clockwise from north
}

const longVectorLen = 24

// Short returns the vector without its motion.
func (v LongPositionVector) Short() ShortPositionVector {
	return ShortPositionVector{v.Address, v.Timestamp, v.Point}
}

func parseLongVector(b []byte) LongPositionVector {
	motion := binary.BigEndian.Uint16(b[20:])
	return LongPositionVector{
		Address:   parseAddress(b),
		Timestamp: Timestamp(binary.BigEndian.Uint32(b[8:])),
		Point:     parsePoint(b[12:]),
		Accurate:  motion>>15 != 0,
		Speed:     int16(motion<<1) >> 1,
		Heading:   binary.BigEndian.Uint16(b[22:]),
	}
}

func (v LongPositionVector) append(b []byte) []byte {
	motion := uint16(v.Speed) & 0x7fff
	if v.Accurate {
		motion |= 1 << 15
	}
	return binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(v.Short().append(b), motion), v.Heading)
}
