package capture

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"time"
)

// The two formats are read here, not by gopacket's pcapgo, which allocates
// whatever length a damaged file claims.

const (
	maxBlock      = 16 << 20
	maxInterfaces = 4096
)

// take reads n bytes, and allocates little more than are really there.
func take(r io.Reader, n uint32) ([]byte, error) {
	data := bytes.NewBuffer(make([]byte, 0, min(n, 4096)+bytes.MinRead))
	_, err := io.CopyN(data, r, int64(n))
	return data.Bytes(), err
}

func atEnd(r *bufio.Reader) bool {
	_, err := r.Peek(1)
	return errors.Is(err, io.EOF)
}

func readPcap(r *bufio.Reader, emit func(Frame) error) error {
	var header [24]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return err
	}
	var order binary.ByteOrder = binary.LittleEndian
	if header[0] == 0xA1 {
		order = binary.BigEndian
	}
	nanosecondsPerTick := int64(1000)
	if order.Uint32(header[:]) == 0xA1B23C4D {
		nanosecondsPerTick = 1
	}
	link := LinkType(order.Uint32(header[20:]) & 0xFFFF) // the upper bits describe the checksum
	for record := header[:16]; !atEnd(r); {
		if _, err := io.ReadFull(r, record); err != nil {
			return err
		}
		length := order.Uint32(record[8:])
		if length > maxFrame {
			return fmt.Errorf("a frame claims %d bytes, above the limit of %d: the file is damaged", length, maxFrame)
		}
		data, err := take(r, length)
		if err != nil {
			return err
		}
		at := time.Unix(int64(order.Uint32(record)), int64(order.Uint32(record[4:]))*nanosecondsPerTick)
		if err := emit(Frame{Time: at.UTC(), Link: link, Data: data}); err != nil {
			return err
		}
	}
	return nil
}

// The blocks and options of pcapng that matter here.
const (
	blockInterface      = 1
	blockObsoletePacket = 2
	blockSimplePacket   = 3
	blockPacket         = 6
	blockSection        = 0x0A0D0D0A

	optionResolution = 9
	optionOffset     = 14
)

var errDamagedBlock = errors.New("a pcapng block is damaged")

// section is the state of a pcapng section.
type section struct {
	order      binary.ByteOrder
	interfaces []captureInterface
}

type captureInterface struct {
	link           LinkType
	ticksPerSecond uint64
	offset         int64 // seconds
}

func readPcapng(r *bufio.Reader, emit func(Frame) error) error {
	var s section
	for !atEnd(r) {
		head, err := r.Peek(12)
		if err != nil {
			return err
		}
		if binary.BigEndian.Uint32(head) == blockSection {
			switch string(head[8:]) {
			case "\x1a\x2b\x3c\x4d":
				s = section{order: binary.BigEndian}
			case "\x4d\x3c\x2b\x1a":
				s = section{order: binary.LittleEndian}
			default:
				return errDamagedBlock
			}
		}
		kind, length := s.order.Uint32(head), s.order.Uint32(head[4:])
		if length < 12 || length > maxBlock {
			return fmt.Errorf("%w: it claims %d bytes, outside 12..%d", errDamagedBlock, length, maxBlock)
		}
		block, err := take(r, length)
		if err != nil {
			return err
		}
		if s.order.Uint32(block[length-4:]) != length {
			return errDamagedBlock
		}
		switch body := block[8 : length-4]; kind {
		case blockInterface:
			err = s.addInterface(body)
		case blockPacket, blockObsoletePacket, blockSimplePacket:
			var frame Frame
			if frame, err = s.packet(kind, body); err == nil {
				err = emit(frame)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *section) addInterface(body []byte) error {
	if len(body) < 8 || len(s.interfaces) == maxInterfaces {
		return errDamagedBlock
	}
	added := captureInterface{link: LinkType(s.order.Uint16(body)), ticksPerSecond: 1e6}
	for options := body[8:]; len(options) >= 4; {
		code, length := s.order.Uint16(options), int(s.order.Uint16(options[2:]))
		if options = options[4:]; length > len(options) {
			return errDamagedBlock
		}
		switch {
		case code == optionOffset && length == 8:
			added.offset = int64(s.order.Uint64(options))
		case code == optionResolution && length == 1:
			base, most := uint64(10), byte(19)
			if options[0]&0x80 != 0 {
				base, most = 2, 63
			}
			added.ticksPerSecond = 1
			for range min(options[0]&0x7F, most) {
				added.ticksPerSecond *= base
			}
		}
		options = options[min(len(options), (length+3)&^3):]
	}
	s.interfaces = append(s.interfaces, added)
	return nil
}

func (s *section) packet(kind uint32, body []byte) (Frame, error) {
	if kind == blockSimplePacket && len(body) >= 4 && len(s.interfaces) > 0 {
		length := min(uint64(s.order.Uint32(body)), uint64(len(body)-4))
		return Frame{Link: s.interfaces[0].link, Data: body[4:][:length]}, nil
	}
	if len(body) < 20 {
		return Frame{}, errDamagedBlock
	}
	index, length := uint64(s.order.Uint32(body)), uint64(s.order.Uint32(body[12:]))
	if kind == blockObsoletePacket {
		index = uint64(s.order.Uint16(body))
	}
	if index >= uint64(len(s.interfaces)) || length > uint64(len(body)-20) {
		return Frame{}, errDamagedBlock
	}
	from := s.interfaces[index]
	ticks := uint64(s.order.Uint32(body[4:]))<<32 | uint64(s.order.Uint32(body[8:]))
	high, low := bits.Mul64(ticks%from.ticksPerSecond, 1e9)
	nanoseconds, _ := bits.Div64(high, low, from.ticksPerSecond)
	at := time.Unix(int64(ticks/from.ticksPerSecond)+from.offset, int64(nanoseconds)).UTC()
	if at.Year() < 1 || at.Year() > 9999 {
		at = time.Time{}
	}
	return Frame{Time: at, Link: from.link, Data: body[20:][:length]}, nil
}
