package link

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// askLink sends the kernel a struct ifinfomsg: family, type, index, flags, and
// the mask of the flags to change; then attributes.
func askLink(kind netlink.HeaderType, how netlink.HeaderFlags, index int, flags, change uint32, attributes ...byte) ([]netlink.Message, error) {
	conn, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	body := make([]byte, 4, unix.SizeofIfInfomsg)
	for _, field := range []uint32{uint32(index), flags, change} {
		body = binary.NativeEndian.AppendUint32(body, field)
	}
	return conn.Execute(netlink.Message{Header: netlink.Header{Type: kind, Flags: netlink.Request | how}, Data: append(body, attributes...)})
}

// linkState is what package net does not show of an interface.
type linkState struct {
	carrier bool // IFF_LOWER_UP, which the driver sets at once
	// These follow up to a second later, when the kernel's link watch has started
	// the transmit queue. Until then it discards frames without an error.
	running     bool // IFF_RUNNING: the operational state is up, or was never set
	operational bool // it is up
}

func readLinkState(index int) (state linkState, err error) {
	replies, err := askLink(unix.RTM_GETLINK, 0, index, 0, 0)
	if err != nil {
		return state, err
	}
	if len(replies) == 0 || len(replies[0].Data) < unix.SizeofIfInfomsg {
		return state, errors.New("the kernel did not describe the interface")
	}
	flags := binary.NativeEndian.Uint32(replies[0].Data[8:])
	state.carrier, state.running = flags&unix.IFF_LOWER_UP != 0, flags&unix.IFF_RUNNING != 0
	attributes, err := netlink.NewAttributeDecoder(replies[0].Data[unix.SizeofIfInfomsg:])
	if err != nil {
		return state, err
	}
	const operationalUp = 6 // IF_OPER_UP
	for attributes.Next() {
		if attributes.Type() == unix.IFLA_OPERSTATE {
			state.operational = attributes.Uint8() == operationalUp
		}
	}
	return state, attributes.Err()
}

func hasCarrier(device *net.Interface) bool {
	state, err := readLinkState(device.Index)
	return err == nil && state.carrier
}

// awaitLinkWatch waits until the kernel has caught up with a change of the carrier.
func awaitLinkWatch(device *net.Interface, done func(linkState) bool) error {
	for deadline := time.Now().Add(10 * time.Second); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if state, err := readLinkState(device.Index); err != nil || done(state) {
			return err
		}
	}
	return fmt.Errorf("interface %s does not become ready: see `ip link show %[1]s` and `dmesg`", device.Name)
}

func setMTU(index int, mtu uint32) error {
	attributes, err := netlink.MarshalAttributes([]netlink.Attribute{{Type: unix.IFLA_MTU, Data: binary.NativeEndian.AppendUint32(nil, mtu)}})
	if err == nil {
		_, err = askLink(unix.RTM_SETLINK, netlink.Acknowledge, index, 0, 0, attributes...)
	}
	return err
}

func setInterfaceUp(index int, up bool) error {
	var flags uint32
	if up {
		flags = unix.IFF_UP
	}
	_, err := askLink(unix.RTM_SETLINK, netlink.Acknowledge, index, flags, unix.IFF_UP)
	return err
}
