package gateway

import (
	"cmp"
	"errors"
	"net"
	"syscall"
)

// refuse has the kernel refuse a listener's connections until resume is called. If it cannot, it returns nil.
func refuse(listener net.Listener) (resume func() error) {
	tcp, is := listener.(*net.TCPListener)
	if !is {
		return nil
	}
	socket, err := tcp.SyscallConn()
	if err != nil {
		return nil
	}
	control := func(do func(fd int) error) (err error) {
		unusable := socket.Control(func(fd uintptr) { err = do(int(fd)) })
		return cmp.Or(unusable, err)
	}
	var address syscall.Sockaddr
	if control(func(fd int) (err error) {
		if address, err = syscall.Getsockname(fd); err != nil {
			return err
		}
		return syscall.Shutdown(fd, syscall.SHUT_RD)
	}) != nil {
		return nil
	}
	return func() error {
		return control(func(fd int) error {
			// A socket keeps its port, unless the kernel had chosen that.
			if err := syscall.Bind(fd, address); err != nil && !errors.Is(err, syscall.EINVAL) {
				return err
			}
			return syscall.Listen(fd, syscall.SOMAXCONN)
		})
	}
}
