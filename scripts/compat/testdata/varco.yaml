# The releases read this file too, so it may use only what the oldest of them knows.
database: env:DATABASE_URL
secret_key: env:VARCO_SECRET_KEY

watch:
  - {table: person, type: PERSON, key: pers_id, subject: pers_id}
  - {table: enrolment, type: CAREER, key: stu_id, subject: "SELECT pers_id FROM p01_stu WHERE stu_id = @STU_ID@"}

# Every password is salted, so only Varco's fingerprint can tell that it need not be written again.
targets:
  students:
    kind: ldap
    settings:
      EPI_SQL_VIEW: v_epi_replica_utente_ldap
      EPI_BRAKE_LIMIT: 1
      LDAP_PROVIDER_URL: env:LDAP_URL
      LDAP_TLS_CA: file:ca.pem
      LDAP_TIMEOUT: 60
      LDAP_BASE_DN: env:LDAP_BASE_DN
      LDAP_ADMIN: env:LDAP_ADMIN
      LDAP_ADMIN_PWD: env:LDAP_ADMIN_PWD

      LDAP_USER_SEARCH_INFO: uid=@USER_ID@
      LDAP_SUBCONTEXT_NAME: uid=@USER_ID@, ou=People
      LDAP_USER_MOVE_ENABLED: 1
      LDAP_ENTRY_DISABLE_MODE: disable
      LDAP_ENTRY_DISABLE_DELAY: 30

      LDAP_GROUPS_SQL_VIEW: v_epi_replica_ldap_groups
      LDAP_GROUPS_SQL_WHERE: PERS_ID = @PERS_ID@ AND @VARCO_STATE@ <> 'disabled'
      LDAP_GROUPS_SEARCH_1: ou=Groups; (objectClass=groupOfNames)
      LDAP_GROUPS_PROVISIONING: objectClass:groupOfNames; cn:@COURSE@
    attributes:
      - {name: uid, value: "@USER_ID@"}
      - {name: cn, value: "Student @SURNAME@"}
      - {name: sn, value: "@SURNAME@"}
      - {name: mobile, value: "@MOBILE@", clear: true}
      - {name: userPassword, value: "@PASSWORD@", password: SSHA/U8}
      - {name: pwdAccountLockedTime, value: "000001010000Z", event: disable}

  canteen:
    kind: database
    settings:
      EPI_SQL_VIEW: v_epi_replica_utente_ldap
      EPI_DISABLE_MODE: delete
      EPI_DISABLE_DELAY: 30
      DB_URL: env:CANTEEN_URL
      DB_TABLE: diner
      DB_KEY_COLUMN: pers_id
    attributes:
      - {name: login, value: "@USER_ID@"}
      - {name: surname, value: "@SURNAME@"}
      - {name: pin, value: "@PASSWORD@", password: SSHA/U8}

  library:
    kind: webservice
    settings:
      EPI_SQL_VIEW: v_epi_replica_utente_ldap
      EPI_DISABLE_MODE: disable
      EPI_DISABLE_DELAY: 30
      WS_URL: env:LIBRARY_URL
      WS_INSECURE_PLAINTEXT: 1
      WS_TIMEOUT: 60
    attributes:
      - {name: login, value: "@USER_ID@"}
      - {name: surname, value: "@SURNAME@"}
      - {name: pin, value: "@PASSWORD@", password: SSHA/U8}
