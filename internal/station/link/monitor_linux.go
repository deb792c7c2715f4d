package link

import (
	"errors"
	"fmt"
	"net"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// An OCB interface holds the channel and acknowledges unicast, but its data path
// is not fit for ITS-G5. Linux 6.1 sends no QoS header, so all is best effort
// (__ieee80211_select_queue); it discards the first frame of every sender
// (ieee80211_802_1x_port_control), and all frames of a sender beyond the 128th
// (IEEE80211_OCB_MAX_STA_ENTRIES). So frames go through a monitor interface on
// the same card.

// largestMSDU is that of 802.11, and holds the largest packet with its signature.
const largestMSDU = 2304

// listenThroughMonitor needs no undoing: the interface goes with the netlink socket.
func (p *ocbPort) listenThroughMonitor(own Address) (*rawSocket, error) {
	// ieee80211_monitor_start_xmit would discard each frame without an error.
	if allowed, err := p.wireless.mayTransmit(p.config.megahertz); err != nil {
		return nil, p.explain("read its channels", err)
	} else if !allowed {
		return nil, fmt.Errorf("%s may only listen on %d MHz: `iw phy` shows \"no IR\" or \"radar detection\" for it; see docs/radio.md", p.config.name, p.config.megahertz)
	}
	index, err := p.wireless.addMonitor()
	if err == nil {
		err = setMTU(index, largestMSDU)
	}
	if err == nil {
		err = setInterfaceUp(index, true)
	}
	if err != nil {
		return nil, fmt.Errorf("%w; monitor=off does without one", p.explain("add a monitor interface", err))
	}
	monitor, err := net.InterfaceByIndex(index)
	if err == nil {
		err = awaitLinkWatch(monitor, func(s linkState) bool { return s.running })
	}
	if err != nil {
		return nil, err
	}
	var sequence uint16
	frame := func(b []byte, f Frame) []byte {
		sequence++
		return appendDot11(b, f, sequence)
	}
	return listenRaw(monitor, own, framing{unix.ETH_P_802_2, frame, parseDot11})
}

func (n *nl80211) addMonitor() (index int, err error) {
	attributes := n.encode(attribute{unix.NL80211_ATTR_IFTYPE, unix.NL80211_IFTYPE_MONITOR})
	attributes.String(unix.NL80211_ATTR_IFNAME, "tilecast%d") // the kernel picks the number
	attributes.Flag(unix.NL80211_ATTR_SOCKET_OWNER, true)
	err = n.exchange(n.family, unix.NL80211_CMD_NEW_INTERFACE, 0, attributes, func(a *netlink.AttributeDecoder) {
		if a.Type() == unix.NL80211_ATTR_IFINDEX {
			index = int(a.Uint32())
		}
	})
	return index, err
}

// mayTransmit reports whether the regulatory domain lets the card speak first on a frequency.
func (n *nl80211) mayTransmit(megahertz uint32) (allowed bool, err error) {
	listed := false
	channel := func(a *netlink.AttributeDecoder) {
		var frequency uint32
		restricted := false
		for a.Next() {
			switch a.Type() {
			case unix.NL80211_FREQUENCY_ATTR_FREQ:
				frequency = a.Uint32()
			case unix.NL80211_FREQUENCY_ATTR_DISABLED, unix.NL80211_FREQUENCY_ATTR_NO_IR, unix.NL80211_FREQUENCY_ATTR_RADAR:
				restricted = true
			}
		}
		if frequency == megahertz {
			listed, allowed = true, !restricted
		}
	}
	band := func(a *netlink.AttributeDecoder) {
		for a.Next() {
			if a.Type() == unix.NL80211_BAND_ATTR_FREQS {
				eachInList(a, channel)
			}
		}
	}
	attributes := n.encode()
	attributes.Flag(unix.NL80211_ATTR_SPLIT_WIPHY_DUMP, true)
	err = n.exchange(n.family, unix.NL80211_CMD_GET_WIPHY, netlink.Dump, attributes, func(a *netlink.AttributeDecoder) {
		if a.Type() == unix.NL80211_ATTR_WIPHY_BANDS {
			eachInList(a, band)
		}
	})
	if err == nil && !listed {
		err = errors.New("the channel is not among them")
	}
	return allowed, err
}

// eachInList visits the members of an attribute that is a list of nested ones.
func eachInList(a *netlink.AttributeDecoder, visit func(*netlink.AttributeDecoder)) {
	a.Nested(func(list *netlink.AttributeDecoder) error {
		for list.Next() {
			list.Nested(func(member *netlink.AttributeDecoder) error {
				visit(member)
				return nil
			})
		}
		return nil
	})
}
