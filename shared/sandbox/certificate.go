package sandbox

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"time"
)

// The files, in a server's folder, that writeCertificate writes.
const (
	caFile          = "ca.pem"
	certificateFile = "cert.pem"
	keyFile         = "key.pem"
)

func (d *Directory) issueCertificate() (err error) {
	d.CAFile = d.path(caFile)
	d.certificate, d.roots, err = d.writeCertificate()
	return err
}

// writeCertificate gives the server a certificate for loopback, from a new authority whose
// key is then forgotten.
func (s *server) writeCertificate() (none tls.Certificate, _ *x509.CertPool, _ error) {
	ca, caKey, err := newCertificate(&x509.Certificate{
		Subject:  pkix.Name{CommonName: "Varco sandbox CA"},
		IsCA:     true,
		KeyUsage: x509.KeyUsageCertSign,
	}, nil, nil)
	if err != nil {
		return none, nil, err
	}
	names := []string{"localhost"}
	// OpenLDAP's clients check "localhost" against the machine's own name.
	if host, err := os.Hostname(); err == nil {
		names = append(names, host)
	}
	leaf, key, err := newCertificate(&x509.Certificate{
		Subject:     pkix.Name{CommonName: "localhost"},
		DNSNames:    names,
		IPAddresses: []net.IP{net.ParseIP(loopback), net.IPv6loopback},
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}, ca, caKey)
	if err != nil {
		return none, nil, err
	}
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return none, nil, err
	}

	roots := x509.NewCertPool()
	roots.AddCert(ca)
	return tls.Certificate{Certificate: [][]byte{leaf.Raw}, PrivateKey: key, Leaf: leaf}, roots, errors.Join(
		s.write(caFile, encodePEM("CERTIFICATE", ca.Raw)),
		s.write(certificateFile, encodePEM("CERTIFICATE", leaf.Raw)),
		s.write(keyFile, encodePEM("PRIVATE KEY", keyDER)),
	)
}

// shareCertificate replaces the directory's certificate with another's, so that one CA file verifies both.
func (d *Directory) shareCertificate(other *Directory) error {
	d.certificate, d.roots = other.certificate, other.roots
	for _, name := range []string{caFile, certificateFile, keyFile} {
		content, err := os.ReadFile(other.path(name))
		if err != nil {
			return err
		}
		if err := d.write(name, string(content)); err != nil {
			return err
		}
	}
	return nil
}

// newCertificate completes and signs the template; with no issuer, it signs itself.
func newCertificate(template, issuer *x509.Certificate, issuerKey *ecdsa.PrivateKey) (*x509.Certificate, *ecdsa.PrivateKey, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	if issuer == nil {
		issuer, issuerKey = template, key
	}
	template.BasicConstraintsValid = true
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().AddDate(1, 0, 0)
	der, err := x509.CreateCertificate(rand.Reader, template, issuer, key.Public(), issuerKey)
	if err != nil {
		return nil, nil, err
	}
	certificate, err := x509.ParseCertificate(der)
	return certificate, key, err
}

func encodePEM(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}
