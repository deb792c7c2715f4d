package link

import (
	"bytes"
	"encoding/binary"

	"github.com/tilecast/tilecast/pkg/geonet"
)

// A monitor interface takes and gives 802.11 frames behind a radiotap header.
//
//	| radiotap | control | duration | receiver | sender | BSSID | sequence | QoS | LLC/SNAP | packet | FCS |

// userPriorities are the 802.1D priorities of the DCC profiles, which select the
// access categories voice, video, best effort and background.
var userPriorities = [LowestProfile + 1]byte{6, 5, 0, 1}

var snapHeader = []byte{0xaa, 0xaa, 0x03, 0, 0, 0, geonet.EtherType >> 8, geonet.EtherType & 0xff}

const (
	dot11HeaderLen = 24
	dot11Data      = 0x08
	dot11QoS       = 0x80
	dot11NoAck     = 0x20

	// Bits of radiotap's bitmap of fields.
	radiotapTime, radiotapFlags, radiotapRate, radiotapRetries, radiotapMore = 1 << 0, 1 << 1, 1 << 2, 1 << 17, 1 << 31
	// Bits of its flags.
	radiotapHasFCS, radiotapPadded, radiotapBadFCS = 0x10, 0x20, 0x40

	// defaultRate is in 500 kbit/s at 20 MHz, which is how Linux names the
	// modulation that gives 6 Mbit/s at 10 MHz.
	defaultRate = 24
)

// appendDot11 appends a QoS data frame outside the context of a BSS.
func appendDot11(b []byte, f Frame, sequence uint16) []byte {
	retries, qos := byte(retryLimit), userPriorities[f.Profile]
	if f.Destination[0]&1 != 0 {
		retries, qos = 0, qos|dot11NoAck
	}
	b = binary.LittleEndian.AppendUint32(append(b, 0, 0, 10, 0), radiotapRate|radiotapRetries)
	b = append(b, defaultRate, retries, dot11Data|dot11QoS, 0, 0, 0)
	b = append(append(append(b, f.Destination[:]...), f.Source[:]...), Broadcast[:]...)
	b = append(binary.LittleEndian.AppendUint16(b, sequence<<4), qos, 0)
	return append(append(b, snapHeader...), f.Payload...)
}

// parseRadiotap returns the frame that follows the header, and the header's flags.
func parseRadiotap(b []byte) (frame []byte, flags byte, ok bool) {
	if len(b) < 8 || b[0] != 0 {
		return nil, 0, false
	}
	length, fields := int(binary.LittleEndian.Uint16(b[2:])), binary.LittleEndian.Uint32(b[4:])
	if length < 8 || length > len(b) {
		return nil, 0, false
	}
	at := 8
	for more := fields; more&radiotapMore != 0; at += 4 {
		if at+4 > length {
			return nil, 0, false
		}
		more = binary.LittleEndian.Uint32(b[at:])
	}
	if fields&radiotapTime != 0 {
		at = (at+7)&^7 + 8 // a field is aligned to its size
	}
	if fields&radiotapFlags != 0 && at < length {
		flags = b[at]
	}
	return b[length:], flags, true
}

// parseDot11 returns a frame whose payload aliases b.
func parseDot11(b []byte) (Frame, error) {
	const toOrFromAP, fragmented, protected = 0x03, 0x04, 0x40
	b, flags, ok := parseRadiotap(b)
	if flags&radiotapHasFCS != 0 {
		b = b[:max(len(b)-4, 0)]
	}
	if !ok || flags&radiotapBadFCS != 0 || len(b) < dot11HeaderLen ||
		b[0]&^dot11QoS != dot11Data || b[1]&(toOrFromAP|fragmented|protected) != 0 || Address(b[16:]) != Broadcast {
		return Frame{}, errForeign
	}
	length := dot11HeaderLen
	if b[0]&dot11QoS != 0 {
		length += 2
	}
	if flags&radiotapPadded != 0 {
		length = (length + 3) &^ 3
	}
	payload, ok := bytes.CutPrefix(b[min(length, len(b)):], snapHeader)
	if !ok {
		return Frame{}, errForeign
	}
	return Frame{Destination: Address(b[4:]), Source: Address(b[10:]), Payload: payload}, nil
}
