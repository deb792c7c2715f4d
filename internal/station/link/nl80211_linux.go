package link

import (
	"errors"
	"fmt"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// nl80211 talks to the kernel's wireless stack about one interface
// (include/uapi/linux/nl80211.h).
type nl80211 struct {
	conn   *netlink.Conn
	family netlink.HeaderType
	index  uint32
}

// genericHeaderLen covers the command, the version and two reserved bytes.
const genericHeaderLen = 4

func dialNL80211(index int) (*nl80211, error) {
	conn, err := netlink.Dial(unix.NETLINK_GENERIC, nil)
	if err != nil {
		return nil, err
	}
	// The kernel's own words for a refusal, where it is new enough to have them.
	_ = conn.SetOption(netlink.ExtendedAcknowledge, true)
	n := &nl80211{conn: conn, index: uint32(index)}
	name := netlink.NewAttributeEncoder()
	name.String(unix.CTRL_ATTR_FAMILY_NAME, unix.NL80211_GENL_NAME)
	err = n.exchange(unix.GENL_ID_CTRL, unix.CTRL_CMD_GETFAMILY, 0, name, func(a *netlink.AttributeDecoder) {
		if a.Type() == unix.CTRL_ATTR_FAMILY_ID {
			n.family = netlink.HeaderType(a.Uint16())
		}
	})
	if err != nil {
		conn.Close()
		if errors.Is(err, unix.ENOENT) {
			err = errors.New("this kernel has no wireless stack (nl80211): load the card's driver, or use eth:// or udp://")
		}
		return nil, err
	}
	return n, nil
}

// exchange sends a command and calls visit on each attribute of each reply.
func (n *nl80211) exchange(family netlink.HeaderType, command uint8, flags netlink.HeaderFlags, attributes *netlink.AttributeEncoder, visit func(*netlink.AttributeDecoder)) error {
	body, err := attributes.Encode()
	if err != nil {
		return err
	}
	replies, err := n.conn.Execute(netlink.Message{
		Header: netlink.Header{Type: family, Flags: netlink.Request | flags},
		Data:   append([]byte{command, 1, 0, 0}, body...),
	})
	if err != nil || visit == nil {
		return err
	}
	for _, reply := range replies {
		if len(reply.Data) < genericHeaderLen {
			return fmt.Errorf("nl80211 answered command %d with %d bytes", command, len(reply.Data))
		}
		decoder, err := netlink.NewAttributeDecoder(reply.Data[genericHeaderLen:])
		if err != nil {
			return err
		}
		for decoder.Next() {
			visit(decoder)
		}
		if err := decoder.Err(); err != nil {
			return err
		}
	}
	return nil
}

type attribute struct {
	kind  uint16
	value uint32
}

func (n *nl80211) encode(attributes ...attribute) *netlink.AttributeEncoder {
	encoder := netlink.NewAttributeEncoder()
	encoder.Uint32(unix.NL80211_ATTR_IFINDEX, n.index)
	for _, a := range attributes {
		encoder.Uint32(a.kind, a.value)
	}
	return encoder
}

func (n *nl80211) command(command uint8, attributes ...attribute) error {
	return n.exchange(n.family, command, netlink.Acknowledge, n.encode(attributes...), nil)
}

// tuning is what an interface is set to. The frequency is 0 until it has joined.
type tuning struct{ mode, megahertz, width uint32 }

func (n *nl80211) tuning() (t tuning, err error) {
	err = n.exchange(n.family, unix.NL80211_CMD_GET_INTERFACE, 0, n.encode(), func(a *netlink.AttributeDecoder) {
		switch a.Type() {
		case unix.NL80211_ATTR_IFTYPE:
			t.mode = a.Uint32()
		case unix.NL80211_ATTR_WIPHY_FREQ:
			t.megahertz = a.Uint32()
		case unix.NL80211_ATTR_CHANNEL_WIDTH:
			t.width = a.Uint32()
		}
	})
	return t, err
}

func (n *nl80211) setOCBMode() error {
	return n.command(unix.NL80211_CMD_SET_INTERFACE, attribute{unix.NL80211_ATTR_IFTYPE, unix.NL80211_IFTYPE_OCB})
}

func (n *nl80211) join(megahertz uint32) error {
	return n.command(unix.NL80211_CMD_JOIN_OCB,
		attribute{unix.NL80211_ATTR_WIPHY_FREQ, megahertz},
		attribute{unix.NL80211_ATTR_CHANNEL_WIDTH, unix.NL80211_CHAN_WIDTH_10},
		attribute{unix.NL80211_ATTR_CENTER_FREQ1, megahertz})
}

func (n *nl80211) setPower(dBm int) error {
	return n.command(unix.NL80211_CMD_SET_WIPHY,
		attribute{unix.NL80211_ATTR_WIPHY_TX_POWER_SETTING, unix.NL80211_TX_POWER_FIXED},
		attribute{unix.NL80211_ATTR_WIPHY_TX_POWER_LEVEL, uint32(100 * dBm)})
}

// survey returns the driver's totals for one frequency, which it keeps in
// milliseconds. Not every driver does.
func (n *nl80211) survey(megahertz uint32) (load Load, found bool) {
	err := n.exchange(n.family, unix.NL80211_CMD_GET_SURVEY, netlink.Dump, n.encode(), func(a *netlink.AttributeDecoder) {
		if a.Type() != unix.NL80211_ATTR_SURVEY_INFO {
			return
		}
		a.Nested(func(info *netlink.AttributeDecoder) error {
			if entry, frequency, complete := parseSurvey(info); complete && frequency == megahertz {
				load, found = entry, true
			}
			return nil
		})
	})
	return load, found && err == nil
}

func parseSurvey(info *netlink.AttributeDecoder) (load Load, megahertz uint32, complete bool) {
	var observed, busy bool
	for info.Next() {
		switch info.Type() {
		case unix.NL80211_SURVEY_INFO_FREQUENCY:
			megahertz = info.Uint32()
		case unix.NL80211_SURVEY_INFO_TIME:
			load.Observed, observed = time.Duration(info.Uint64())*time.Millisecond, true
		case unix.NL80211_SURVEY_INFO_TIME_BUSY:
			load.Busy, busy = time.Duration(info.Uint64())*time.Millisecond, true
		}
	}
	return load, megahertz, observed && busy
}
