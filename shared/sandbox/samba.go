package sandbox

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

const sambaLockFile, sambaConfig = "/var/run/varco-samba.lock", "etc/smb.conf"

// StartSamba provisions an Active Directory domain, which takes about ten seconds, and returns
// once its administrator can log in. Samba's ports cannot be moved, so a machine runs one at a
// time: StartSamba waits until the one before, in any process, is closed.
//
// The error is ErrNeedsRoot or a *NotInstalledError if this machine or user cannot run it.
func StartSamba(ctx context.Context) (_ *Directory, err error) {
	if os.Geteuid() != 0 {
		return nil, ErrNeedsRoot
	}
	samba, haveServer := findProgram("samba", "/usr/sbin")
	tool, haveTool := findProgram("samba-tool", "/usr/bin")
	if !haveServer || !haveTool {
		return nil, &NotInstalledError{Program: "Samba's domain controller", Package: "samba-ad-dc", Part: "test"}
	}
	lock, err := awaitSambaPorts(ctx)
	if err != nil {
		return nil, err
	}
	d, err := newDirectory("Samba")
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	d.release = lock.Close
	defer closeOnError(&err, d.Close)
	d.AD, d.AdminDN, d.ServiceDN = true, "cn=Administrator,cn=Users,"+baseDN, "cn=service,cn=Users,"+baseDN
	d.address = net.JoinHostPort(loopback, "636")
	d.URL = "ldaps://" + d.address

	// An empty file, so that the machine's own smb.conf is not read.
	if err := errors.Join(os.Mkdir(d.path("etc"), 0o700), os.Mkdir(d.path("run"), 0o755), d.write(sambaConfig, "")); err != nil {
		return nil, err
	}
	command := func(program string, arguments ...string) *exec.Cmd {
		cmd := exec.Command(program, append(arguments, "--configfile="+d.path(sambaConfig))...)
		for _, option := range d.sambaOptions() {
			cmd.Args = append(cmd.Args, "--option="+option)
		}
		cmd.Env = []string{"TDB_NO_FSYNC=1"}
		return cmd
	}
	err = d.copyOrProvision(ctx, command(tool, "domain", "provision", "--targetdir="+d.dir, "--server-role=dc",
		"--realm=UNIDEMO.IT", "--domain=UNIDEMO", "--host-name=dc1", "--host-ip="+loopback,
		"--dns-backend=NONE", "--adminpass="+d.AdminPassword))
	if err != nil {
		return nil, err
	}
	d.command = func() *exec.Cmd {
		return command(samba, "--foreground", "--no-process-group", "--debug-stdout", "--model=single")
	}
	if err := d.Start(ctx); err != nil {
		return nil, err
	}
	if err := d.asAdmin(ctx, d.addDelegate); err != nil {
		return nil, fmt.Errorf("make Samba's service account: %w", err)
	}
	return d, nil
}

// A sambaDomain is what a copy of a new domain needs, beside its folders.
type sambaDomain struct{ Folder, Config, AdminPassword string }

// copyOrProvision keeps the first new domain in the folder VARCO_SAMBA_DOMAIN, if that is set, and copies it from then on.
// The caller has the machine's one Samba, so no other process is doing the same.
func (d *Directory) copyOrProvision(ctx context.Context, provision *exec.Cmd) error {
	kept := os.Getenv("VARCO_SAMBA_DOMAIN")
	if kept == "" {
		return d.prepare(ctx, provision)
	}
	copyData := func(from, to string) error {
		return d.prepare(ctx, exec.Command("cp", "-a", filepath.Join(from, "private"), filepath.Join(from, "state"), to))
	}
	var domain sambaDomain
	note := filepath.Join(kept, "domain.json")
	if text, _ := os.ReadFile(note); json.Unmarshal(text, &domain) == nil {
		d.AdminPassword = domain.AdminPassword
		return errors.Join(copyData(kept, d.dir), d.write(sambaConfig, strings.ReplaceAll(domain.Config, domain.Folder, d.dir)))
	}
	if err := d.prepare(ctx, provision); err != nil {
		return err
	}
	config, err := os.ReadFile(d.path(sambaConfig))
	if err := errors.Join(err, copyData(d.dir, kept)); err != nil {
		return err
	}
	text, _ := json.Marshal(sambaDomain{d.dir, string(config), d.AdminPassword})
	return os.WriteFile(note, text, 0o600)
}

func (d *Directory) sambaOptions() []string {
	return []string{
		"interfaces=lo",
		"bind interfaces only=yes",
		"server services=ldap",
		// By default a replaced password goes on working for an hour.
		"old password allowed period=0",
		// In a container, even root may not set the extended attributes that Samba keeps ACLs in.
		"vfs objects=dfs_samba4 acl_xattr xattr_tdb",
		"xattr_tdb:file=" + d.path("xattr.tdb"),
		"tls cafile=" + d.path(caFile),
		"tls certfile=" + d.path(certificateFile),
		"tls keyfile=" + d.path(keyFile),
		"pid directory=" + d.path("run"),
		"ncalrpc dir=" + d.path("run/ncalrpc"),
		"winbindd socket directory=" + d.path("run/winbindd"),
		"log file=" + d.path("samba.log"),
	}
}

// awaitSambaPorts waits for this process's turn, which lasts until the file is closed.
func awaitSambaPorts(ctx context.Context) (_ *os.File, err error) {
	lock, err := os.OpenFile(sambaLockFile, os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, err
	}
	defer closeOnError(&err, lock.Close)
	if err := poll(ctx, func() (bool, error) { return tryLock(lock) }); err != nil {
		return nil, fmt.Errorf("wait for the Samba that holds %s: %w", sambaLockFile, err)
	}

	// A process that was killed frees the lock a moment before its Samba frees the ports.
	moment, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	var busy error
	err = poll(moment, func() (bool, error) {
		busy = nil
		for _, port := range []string{"389", "636", "3268", "3269"} {
			busy = errors.Join(busy, checkFree(net.JoinHostPort(loopback, port)))
		}
		return busy == nil, nil
	})
	if err != nil {
		return nil, fmt.Errorf("the ports of Samba cannot be moved; stop the LDAP server that has them: %w", errors.Join(busy, ctx.Err()))
	}
	return lock, nil
}
