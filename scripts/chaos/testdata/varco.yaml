# The test fills in the variables: with files for varco run, and with Secrets Manager for the functions.
database: ${SECRETS}database
secret_key: ${SECRETS}key

watch:
  - {table: person, type: PERSON, key: pers_id, subject: pers_id}
  - {table: visitor, type: PERSON, key: pers_id, subject: pers_id}
  - {table: enrolment, type: PERSON, key: pers_id, subject: pers_id}
  - {table: membership, type: GROUP, key: [pers_id, name], subject: pers_id}

targets:
  students:
    kind: ldap
    settings:
      EPI_SQL_VIEW: v_people
      EPI_BRAKE_LIMIT: 1000000 # counted, and never reached
      LDAP_PROVIDER_URL: ${URL}
      LDAP_TLS_CA: file:${CA}
      LDAP_TIMEOUT: 2
      LDAP_BASE_DN: ${BASE}
      LDAP_ADMIN: cn=varco
      LDAP_ADMIN_PWD: ${SECRETS}directory

      LDAP_USER_SEARCH_INFO: uid=@USER_ID@
      LDAP_SUBCONTEXT_NAME: uid=@USER_ID@, ou=People
      LDAP_DISABLED_SUBCONTEXT_NAME: uid=@USER_ID@, ou=Disabled
      LDAP_USER_MOVE_ENABLED: 1
      LDAP_USER_APPEND_INACTIVE: 1
      LDAP_ENTRY_DISABLE_MODE: disable
      LDAP_ENTRY_DELETE_AFTER: (END_DATE + interval '1 year')::date

      LDAP_GROUPS_SQL_VIEW: v_groups
      LDAP_GROUPS_SQL_WHERE: PERS_ID = @PERS_ID@ AND @VARCO_STATE@ <> 'disabled'
      LDAP_GROUPS_SEARCH_1: ou=Groups; (objectClass=groupOfNames)
      LDAP_GROUPS_PROVISIONING: objectClass:groupOfNames; cn:@NAME@
      LDAP_GROUPS_REMOVE_EMPTY: 1
    attributes:
      - {name: uid, value: "@USER_ID@"}
      - {name: cn, value: "Student @SURNAME@"}
      - {name: sn, value: "@SURNAME@"}
      - {name: employeeNumber, value: "@PERS_ID@"}
      - {name: mail, value: "@USER_ID@@unidemo.example"}
      - {name: mobile, value: "@MOBILE@", clear: true}
      - {name: userPassword, value: "@PASSWORD@", password: SSHA/U8}
      - {name: pwdAccountLockedTime, value: "000001010000Z", event: disable}
